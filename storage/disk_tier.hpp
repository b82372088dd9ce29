#pragma once

#include "policy/base/mutex.hpp"
#include "storage/disk_set.hpp"
#include "storage/memory_tier.hpp"
#include "storage/work_queue.hpp"

namespace tessera::storage {

/// Keeps on disk the parts that the disk policy wants. Thread-safe.
///
/// The policy decides at once, under a lock that is never held across I/O; the disks follow on
/// the writer, in the same order. A queued job holds its object, which keeps it in the catalog, so
/// nobody loads from the index what is about to change there.
class DiskTier {
 public:
  DiskTier(const StoreOptions& options, Catalog& catalog, Purges& purges, WorkQueue& writer);

  [[nodiscard]] policy::Decision decide(const policy::Request& request);
  void record(const policy::Request& request);

  /// Calls `use` with the policy, under the lock. It must not evict.
  auto with_policy(auto use) const {
    const Lock lock(mutex_);
    return use(*policy_);
  }

  /// Has the writer remove parts.
  void evict(std::vector<policy::ChunkId> victims);

  /// Records hits, and writes those in memory alone that the policy now wants.
  void record_hits(std::span<const Hit> hits);

  /// Records a request for a part and writes it if the policy admits it. `done` may be empty.
  void offer(const ObjectPtr& object, const Hit& use, const Part& part,
             const std::function<void()>& done);

  /// Has the index follow the catalog, after an object was inserted, changed or dropped.
  void sync(const ObjectPtr& object);

  /// Lists the object that the index holds under `id`, or gives null. Nothing if it may not wait.
  [[nodiscard]] std::optional<ObjectPtr> load(ObjectId id, Wait wait);

  /// Reads the whole of `part`, the caller's copy of its state, or gives nothing and forgets it if
  /// it is gone or damaged. With `Wait::never`, a failure changes nothing.
  [[nodiscard]] std::optional<Slice> read(const ObjectPtr& object, PartId id, const Part& part,
                                          const Reading& reading, Wait wait);

  /// Larger bodies are sent from their files.
  static constexpr std::uint64_t kLargestReadWhole = 256UL * 1024;

  // Where videos and their copies lie. `Store`'s methods of these names state the contracts.
  [[nodiscard]] std::optional<std::size_t> home_of(std::uint64_t video) const;
  void copy(std::uint64_t serial, const std::vector<ObjectPtr>& objects, std::size_t group,
            std::uint64_t room, std::function<void(bool)> done);
  void drop_copy(std::uint64_t serial);

  /// Upkeep, once a second on the writer.
  void tick();

  /// Ends background work, and queues the policy's last snapshot.
  void close();

  [[nodiscard]] Index& index() { return disks_.index(); }
  [[nodiscard]] std::uint64_t capacity() const { return capacity_; }
  [[nodiscard]] DiskStats stats() const;

 private:
  /// Smaller bodies go inside the index.
  static constexpr std::uint64_t kLargestInline = 16UL * 1024;

  /// The share of the budget that a body takes, with its index entries.
  [[nodiscard]] static std::uint64_t cost(std::uint64_t bytes);

  // disk_tier.cpp: decisions.
  bool admit(const ObjectPtr& object, const Hit& costed, const Part& part,
             const std::function<void()>& done) REQUIRES(mutex_);

  // disk_tier_writes.cpp, on the writer.
  void write(const ObjectPtr& object, PartId id, const Part& part);
  std::optional<Location> store(const Object& object, PartId id, const Part& part);
  void report_failed_write(Disk& disk, std::error_code error);
  void reconcile(ObjectId id);
  void remove(ObjectId id, const Index::Parts& parts);
  void release(ObjectId id, PartId part);
  static void charge(Disk& disk, const Location& location, int times);
  [[nodiscard]] bool is_counted(ObjectId id) const { return !restore_from_ || id < *restore_from_; }

  // disk_tier_reads.cpp.
  struct ReadFailure {
    Fault fault = Fault::read;
    std::error_code error;
  };
  using ReplicaPtr = std::shared_ptr<Replica>;
  std::optional<Slice> read_replica(const ObjectPtr& object, PartId id, const ReplicaPtr& replica,
                                    const Reading& reading, Wait wait);
  tl::expected<Slice, ReadFailure> read_file(FileName name, Replica& replica, Wait wait);
  void forget(const ObjectPtr& object, PartId id, const ReplicaPtr& replica,
              const ReadFailure& failure);

  // disk_tier_copies.cpp.
  struct CopyJob;
  struct CopiedChunk {
    ObjectPtr object;
    PartId part = 0;
    ReplicaPtr replica;
  };
  Disk& disk_in(std::size_t group, const Object& object, PartId id);
  Disk& disk_for(const Object& object, PartId id, std::uint64_t bytes);
  void continue_copy(const std::shared_ptr<CopyJob>& job);
  [[nodiscard]] bool is_copy(FileName name) const;

  // disk_tier_upkeep.cpp, on the writer.
  void recover(DiskSet::Change change);
  void start_restore();
  void restore_page();
  void sweep_orphans(Disk& disk, unsigned folder);
  void resize();
  void save_policy();
  void load_policy();

  Catalog& catalog_;
  WorkQueue& writer_;
  const std::size_t stripe_;
  Faults faults_;
  DiskSet disks_;

  mutable Mutex mutex_;
  std::unique_ptr<policy::Pinning> policy_ GUARDED_BY(mutex_);

  std::atomic<std::uint64_t> evictions_ = 0;

  std::atomic<std::uint64_t> capacity_ = 0;
  std::atomic<std::uint64_t> pending_writes_ = 0;
  std::atomic<std::uint64_t> written_bytes_ = 0;
  std::atomic<std::uint64_t> orphans_removed_ = 0;
  std::atomic<bool> closing_ = false;

  // The writer's alone.
  std::optional<ObjectId> restore_from_;  ///< How far the policy has been told what is on disk.
  std::unordered_map<ObjectId, ObjectPtr> unsynced_;  ///< Changed while the index refused writes.
  std::map<std::uint64_t, std::vector<CopiedChunk>> copies_;  ///< By serial.
  std::chrono::steady_clock::time_point saved_at_ = std::chrono::steady_clock::now();
};

}  // namespace tessera::storage
