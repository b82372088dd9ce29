#pragma once

#include <array>
#include <atomic>
#include <map>
#include <memory>
#include <optional>

#include <unordered_map>
#include <utility>
#include <vector>

#include "policy/base/mutex.hpp"
#include "policy/policy.hpp"
#include "storage/body.hpp"
#include "storage/record.hpp"

namespace tessera::storage {

/// A part's bytes on a disk.
struct Replica {
  explicit Replica(Location where) : location(std::move(where)) {}

  const Location location;
  std::atomic<std::int64_t> verified_stamp = 0;  ///< The file's change time when its checksum held.
};

/// What is wanted of a part on disk, and by whom.
struct Reading {
  std::uint64_t offset = 0;  ///< The `count` bytes from here are made ready to send.
  std::uint64_t count = UINT64_MAX;
  std::uint64_t viewer = 0;
  std::optional<std::size_t> group;  ///< The disks to read from, if they have it.
};

/// Which video an object is, or is a segment of.
struct VideoRole {
  std::uint64_t video = 0;  ///< 0 for none.
  std::optional<std::uint64_t> segment;
  bool is_playlist = false;
};

/// Where one chunk or variant of an object is.
struct Part {
  std::uint64_t bytes = 0;
  std::string description;
  std::shared_ptr<const Body> body;  ///< While in the memory tier or on its way to disk.
  bool in_memory = false;
  bool being_written = false;
  std::shared_ptr<Replica> stored;  ///< The one that the index and the disk policy know.
  std::vector<std::shared_ptr<Replica>> copies;  ///< Of a hot video, on other disks.
  unsigned disk_reads = 0;

  /// Whether the part is on disk or is being written there.
  [[nodiscard]] bool on_disk() const { return stored || being_written; }
};

/// When the origin was asked for a version; the least value if that was in an earlier process.
using RequestTime = std::chrono::steady_clock::time_point;

/// One version of an object. Its parts belong to it alone, so versions cannot mix. Thread-safe.
class Object {
 public:
  Object(ObjectId id, Record record, RequestTime asked, VideoRole video_role);

  [[nodiscard]] ObjectId id() const { return id_; }
  [[nodiscard]] const std::string& key() const { return key_; }
  [[nodiscard]] std::uint64_t version() const { return version_; }
  [[nodiscard]] std::shared_ptr<const Record> record() const;

  [[nodiscard]] const VideoRole& video_role() const { return video_role_; }
  [[nodiscard]] policy::PlayPosition play(PartId id) const;

  /// Notes that a chunk is fetched before anyone asks for it. False if it was already.
  bool mark_ahead(PartId id);
  /// Whether a chunk was fetched ahead and nobody has asked for it since. Clears that mark.
  [[nodiscard]] bool take_ahead(PartId id);

  /// Purged, replaced or invalidated: its parts go, and nothing more is stored.
  [[nodiscard]] bool dropped() const { return dropped_; }

  [[nodiscard]] bool holds(PartId id) const;
  [[nodiscard]] std::optional<Part> part(PartId id) const;
  [[nodiscard]] std::vector<std::pair<PartId, Part>> parts(PartId from = 0) const;
  [[nodiscard]] std::optional<PartId> first_held(PartId from) const;

  /// A part's bytes, if they are in memory.
  [[nodiscard]] std::optional<Slice> resident(PartId id) const;

  /// After a failed refresh, the origin is left alone until this time.
  std::atomic<Time> retry_origin_at{};

 private:
  friend class Catalog;
  friend class DiskTier;
  friend class MemoryTier;
  friend class Store;

  /// Changes a part under the lock, making it if need be, and forgets one left nowhere.
  void edit(PartId id, auto change) {
    std::shared_ptr<const Body> released;  // Freed after the lock is.
    const Lock lock(mutex_);
    Part& part = parts_[id];
    change(part);
    begin_revision();
    if (!part.in_memory && !part.being_written) released = std::move(part.body);
    if (!part.body && !part.stored && part.copies.empty()) parts_.erase(id);
  }

  [[nodiscard]] std::shared_ptr<const Body> body(PartId id) const;

  /// Voids what threads remember of the record and the parts.
  void begin_revision() REQUIRES(mutex_);

  const ObjectId id_;
  const std::string key_;
  const std::uint64_t version_;
  const RequestTime asked_;
  const VideoRole video_role_;
  std::atomic<bool> dropped_ = false;
  std::atomic<std::uint64_t> purges_checked_ = 0;
  std::atomic<std::uint64_t> revision_;
  mutable Mutex mutex_;
  std::shared_ptr<const Record> record_ GUARDED_BY(mutex_);
  std::map<PartId, Part> parts_ GUARDED_BY(mutex_);
  std::vector<PartId> ahead_ GUARDED_BY(mutex_);
};

using ObjectPtr = std::shared_ptr<Object>;

/// The objects that a request or a tier now holds in memory, at most one for each id. It must
/// outlive them. Thread-safe.
class Catalog {
 public:
  using VideoRoleOf = VideoRole (*)(const Record&);

  /// With no `video_role_of`, nothing is a video.
  explicit Catalog(VideoRoleOf video_role_of);

  [[nodiscard]] ObjectPtr make(ObjectId id, Record record, RequestTime asked = {});
  [[nodiscard]] ObjectPtr find(ObjectId id) const;
  [[nodiscard]] std::vector<ObjectPtr> all() const;

  /// Lists `object`, and returns the one it replaces, marked as dropped. If the origin was asked
  /// for that one later, it stays, and `object` is the one dropped and returned.
  [[nodiscard]] ObjectPtr replace(const ObjectPtr& object);

  /// Reading the index races with writing it. A reader takes a stamp first, and the writer calls
  /// `note_index_change` last, so that what was read before a change is never listed after it.
  [[nodiscard]] std::uint64_t stamp(ObjectId id) const;
  void note_index_change(ObjectId id);
  void note_index_replaced();

  /// Lists an object read from the index, or gives the one listed meanwhile. Null: read again.
  [[nodiscard]] ObjectPtr adopt(const ObjectPtr& object, std::uint64_t stamp);

 private:
  struct alignas(64) Shard {
    mutable Mutex mutex;
    std::unordered_map<ObjectId, std::weak_ptr<Object>> objects GUARDED_BY(mutex);
    std::atomic<std::uint64_t> index_changes = 0;
  };
  Shard& shard(ObjectId id) const { return shards_[id % shards_.size()]; }

  const VideoRoleOf video_role_of_;
  const std::uint64_t revision_;
  mutable std::array<Shard, 256> shards_;
};

}  // namespace tessera::storage
