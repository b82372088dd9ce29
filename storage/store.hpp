#pragma once

#include <functional>
#include <memory>
#include <tl/expected.hpp>

#include "policy/policy.hpp"
#include "storage/memory_tier.hpp"
#include "storage/object.hpp"
#include "storage/purges.hpp"
#include "storage/stats.hpp"
#include "storage/store_options.hpp"
#include "storage/work_queue.hpp"

namespace tessera::storage {

class DiskTier;

/// The tiers that a new part is offered to.
struct Keep {
  bool memory = true;
  bool disk = true;
};

/// The parts that each tier is to hold whatever its policy thinks, within a share of its capacity.
struct Pins {
  double share = 0;
  std::vector<policy::ChunkId> memory;
  std::vector<policy::ChunkId> disk;
};

/// Objects and their parts, in memory and on disk: right bytes or a miss.
///
/// Thread-safe. No call waits on a disk: what might takes a callback, which runs once, on one of
/// the store's threads or before the call returns.
class Store {
 public:
  /// Throws std::runtime_error for a directory that is locked, unusable or of another format.
  explicit Store(const StoreOptions& options);
  ~Store();

  /// The current version under `key` if it is in memory, after any purge has been applied to it.
  [[nodiscard]] ObjectPtr find(std::string_view key);

  /// Gives `done` the current version under `key`, from memory or disk, or null.
  void load(std::string key, std::function<void(ObjectPtr)> done);

  /// The current version under `key`, or null, without waiting for a disk. Nothing means that
  /// `load` is needed.
  [[nodiscard]] std::optional<ObjectPtr> load_at_once(std::string_view key);

  /// Gives `done` the current version under each of `keys`, from memory or disk, or null.
  void load_all(std::vector<std::string> keys, std::function<void(std::vector<ObjectPtr>)> done);

  /// To be taken before an origin is asked, and held until its answer is inserted or updated.
  [[nodiscard]] Purges::Snapshot purge_snapshot();

  /// Whether a purge since `snapshot` covers `url`.
  [[nodiscard]] bool purged_since(const Purges::Snapshot& snapshot, std::string_view url) const;

  /// Makes `record` a new version, which it numbers, and drops the one before. A version lives
  /// while it is referenced or a tier holds one of its parts. If a purge or a version that was
  /// `asked` for later has overtaken it, it comes back dropped, and replaces nothing.
  [[nodiscard]] ObjectPtr insert(Record record, RequestTime asked = RequestTime::clock::now());

  /// Changes the record of a version, atomically; its key, version and parts stay.
  void update(const ObjectPtr& object, const std::function<void(Record&)>& change);

  /// Removes a version with all its parts.
  void drop(const ObjectPtr& object);

  struct NewPart {
    PartId id = 0;
    std::shared_ptr<const Body> body;  ///< Complete.
    std::string description;
    Keep keep;
    std::uint64_t client = 0;
    std::uint64_t viewer = 0;
  };
  /// Counts a request for a missing part and offers it to the tiers. If either takes it, it can be
  /// read as soon as this returns. `done`, if any, runs when it no longer waits for the disk.
  void put(const ObjectPtr& object, NewPart part, const std::function<void()>& done = {});

  /// Reads a whole part from disk, or gives nothing and forgets it if it is gone or damaged.
  void read(const ObjectPtr& object, PartId id, const Reading& reading,
            std::function<void(std::optional<Slice>)> done);

  /// Reads a whole part if the kernel's caches hold it. Nothing says only that `read` is needed.
  [[nodiscard]] std::optional<Slice> read_at_once(const ObjectPtr& object, PartId id,
                                                  const Reading& reading);

  /// The group of disks that a video's chunks go to, if the layout has groups and one is healthy.
  [[nodiscard]] std::optional<std::size_t> home_of(std::uint64_t video) const;

  /// Copies the chunks that `objects` hold, up to `room` bytes, to a group of disks. They can be
  /// read from there until `drop_copy(serial)` or a restart, whatever the policy evicts. `done`
  /// runs later, on the writer. There must be a disk.
  void copy(std::uint64_t serial, const std::vector<ObjectPtr>& objects, std::size_t group,
            std::uint64_t room, std::function<void(bool succeeded)> done);
  void drop_copy(std::uint64_t serial);

  /// The disk policy's verdict on a request for `chunks` of `key`. With no disk it is to serve.
  [[nodiscard]] policy::Decision decide(std::string_view key, std::span<const policy::Chunk> chunks,
                                        std::uint64_t client);

  /// Counts a request that was sent elsewhere.
  void record_declined(std::string_view key, std::span<const policy::Chunk> chunks,
                       std::uint64_t client);

  /// Tells both policies of hits, in batches so that a hit takes no shared lock. A part that is
  /// only in memory is written to disk once the disk policy wants it.
  void record_hits(std::span<const Hit> hits);

  void set_alpha(double alpha);
  /// Changes the disk policy's options.
  void tune(const policy::Options& options);

  /// Replaces the pins. Blocks while it applies the difference, a few at a time; one call at once.
  void pin(Pins pins);
  [[nodiscard]] bool is_pinned(policy::ChunkId id) const;

  /// Removes one part from both tiers, so that it can be made again.
  void evict(const ObjectPtr& object, PartId id, std::function<void()> done);

  /// Takes effect before it returns. `done` runs once that would survive a crash, or with why not.
  void purge(Purge purge, std::function<void(tl::expected<void, std::string>)> done);

  /// The text that was first given under `name` to the index in use, which is `text` if none was.
  /// Empty if that cannot be saved. Blocks, so it is for start-up.
  [[nodiscard]] std::string first_note(std::string_view name, std::string text);

  [[nodiscard]] std::uint64_t memory_capacity() const;
  [[nodiscard]] std::uint64_t disk_capacity() const;  ///< 0 with no usable disk.

  /// Bodies outside the memory tier: being filled, written, or sent after their eviction.
  [[nodiscard]] std::uint64_t buffered_bytes() const;

  [[nodiscard]] TierStats memory_stats() const;
  [[nodiscard]] DiskStats disk_stats() const;

  /// Runs every callback still owed, writes what is pending and ends the threads.
  void close();

 private:
  /// Applies the purges that `object` has not yet met. Gives it back unless it is dropped.
  ObjectPtr apply_purges(ObjectPtr object);
  void revise(const ObjectPtr& object, const std::function<void(Record&)>& change);

  /// The object listed under `id`, else the one on disk. May block.
  ObjectPtr fetch(ObjectId id);

  std::optional<Slice> read_now(const ObjectPtr& object, PartId id, const Reading& reading,
                                Wait wait);
  [[nodiscard]] bool moves_to_memory(const Object& object, PartId id, const Part& part,
                                     std::uint64_t viewer) const;
  void note_large_hit(const Hit& hit);
  void note_read_of_file(const ObjectPtr& object, PartId id);
  void tick_until_stopped(const std::stop_token& stop);

  // The sweep, in sweep.cpp, applies purges to what nobody asks for. It runs on the writer.
  struct Sweep;
  void start_sweep();
  void continue_sweep(const std::shared_ptr<Sweep>& sweep, ObjectId from);
  void finish_sweep(const std::shared_ptr<Sweep>& sweep);
  void sweep_object(ObjectId id);
  void sweep_alternatives(const Record& directory);

  Catalog catalog_;
  Purges purges_;
  const std::uint64_t memory_capacity_;
  MemoryTier memory_;
  WorkQueue writer_;                ///< Makes every change to the disks, in order.
  WorkQueue readers_;               ///< Loads, reads, and syncs purges.
  std::unique_ptr<DiskTier> disk_;  ///< Null if none is configured.
  Pins pins_;                       ///< Sorted.
  std::atomic<bool> closed_ = false;
  std::atomic<bool> tick_is_queued_ = false;
  bool sweeping_ = false;
  std::chrono::steady_clock::time_point next_scan_;
  std::jthread ticker_;
};

}  // namespace tessera::storage
