#pragma once

#include <atomic>
#include <map>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "policy/base/mutex.hpp"
#include "policy/policy.hpp"
#include "storage/body.hpp"
#include "storage/record.hpp"

namespace tessera::storage {

using LocationPtr = std::shared_ptr<const Location>;

/// One part that a client was sent.
struct Hit {
  Time time;
  ObjectId object = 0;
  policy::Chunk chunk;
  std::uint64_t client = 0;
  policy::PlayPosition play;
  std::uint64_t viewer = 0;  ///< Tells apart the players of one client.

  [[nodiscard]] policy::ChunkId id() const { return {object, chunk.part}; }
  [[nodiscard]] policy::Request request() const {
    return {time.time_since_epoch(), object, {&chunk, 1}, client, play};
  }
};

/// What is wanted of a part on disk, and by whom.
struct Reading {
  std::uint64_t offset = 0;  ///< The `count` bytes from here are made ready to send.
  std::uint64_t count = UINT64_MAX;
  std::uint64_t viewer = 0;
  std::optional<std::size_t> group;  ///< The disks to read from, if they have it.

  /// The wanted bytes of a whole part, borrowed.
  [[nodiscard]] Slice of(const Slice& whole) const {
    Slice wanted{nullptr, whole.data, whole.descriptor, whole.offset, whole.size};
    wanted.narrow(std::min(offset, whole.size), count);
    return wanted;
  }
};

/// Which video an object is, or is a segment of.
struct VideoRole {
  std::uint64_t video = 0;  ///< 0 for none.
  std::optional<std::uint64_t> segment;
  bool is_playlist = false;
  bool may_be_listed = false;  ///< Whether a playlist could give it another role.
};

/// Where one chunk or variant of an object is.
struct Part {
  std::uint64_t bytes = 0;
  std::string description;
  std::shared_ptr<const Body> body;  ///< While in the memory tier or on its way to disk.
  bool in_memory = false;
  bool being_written = false;
  LocationPtr stored;               ///< The one that the index knows.
  std::vector<LocationPtr> copies;  ///< Of a hot video, on other disks.

  /// Whether the part is on disk or is being written there.
  [[nodiscard]] bool on_disk() const { return stored || being_written; }

  /// Unless it has a body already.
  void take_body(const std::shared_ptr<const Body>& offered, const std::string& its_description) {
    if (body) return;
    body = offered;
    bytes = offered->size();
    description = its_description;
  }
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

  [[nodiscard]] VideoRole video_role() const;
  /// Replaces what was guessed when the object was made with what a playlist tells.
  void set_video(std::uint64_t video, std::optional<std::uint64_t> segment);
  [[nodiscard]] policy::PlayPosition play(PartId id) const;

  /// Notes that a chunk is fetched before anyone asks for it. False if it was already.
  bool mark_ahead(PartId id);
  /// Whether a chunk was fetched ahead and nobody has asked for it since. Clears that mark.
  [[nodiscard]] bool take_ahead(PartId id);

  /// Purged, replaced or invalidated: its parts go, and nothing more is stored.
  [[nodiscard]] bool dropped() const { return dropped_; }

  [[nodiscard]] bool holds(PartId id) const;
  [[nodiscard]] bool is_on_disk(PartId id) const;
  [[nodiscard]] std::optional<Part> part(PartId id) const;
  [[nodiscard]] std::vector<std::pair<PartId, Part>> parts(PartId from = 0) const;
  [[nodiscard]] std::optional<PartId> first_held(PartId from) const;

  /// A part's bytes, if they are in memory.
  [[nodiscard]] std::optional<Slice> resident(PartId id) const;

  /// After a failed refresh, the origin is left alone until this time.
  std::atomic<Time> retry_origin_at{};

  // The rest is for the store's own classes.

  /// Changes a part under the lock, making it if need be, and forgets one left nowhere. Gives the
  /// body that it let go, which is slow to free.
  std::shared_ptr<const Body> edit(PartId id, auto change) {
    std::shared_ptr<const Body> released;
    const Lock lock(mutex_);
    Part& part = parts_[id];
    change(part);
    begin_revision();
    if (!part.in_memory && !part.being_written) released = std::move(part.body);
    if (!part.body && !part.stored && part.copies.empty()) parts_.erase(id);
    return released;
  }

  [[nodiscard]] std::shared_ptr<const Body> body(PartId id) const;

  void mark_dropped() { dropped_ = true; }
  /// Whether the record has changed since the object was made or loaded.
  [[nodiscard]] bool was_revised() const { return was_revised_; }

  /// Keeps a whole body that came from disk along with the record, for the first to read it.
  void preload(Slice body);
  [[nodiscard]] std::optional<Slice> take_preloaded();

 private:
  friend class Catalog;
  friend class Objects;

  /// Counts a use. Remembering an object that has had few costs more than its lock does.
  [[nodiscard]] bool is_hot() const;

  /// Voids what threads remember of the record and the parts.
  void begin_revision() REQUIRES(mutex_);

  const ObjectId id_;
  const std::string key_;
  const std::uint64_t version_;
  const RequestTime asked_;
  // A reader may see one of the next two changed before the other, which costs only a bad hint.
  std::atomic<std::uint64_t> video_;
  std::atomic<std::uint64_t> segment_;
  const bool is_playlist_;
  const bool may_be_listed_;
  std::atomic<bool> dropped_ = false;
  std::atomic<bool> was_revised_ = false;
  mutable std::atomic<unsigned> uses_ = 0;
  std::atomic<std::uint64_t> purges_checked_ = 0;
  std::atomic<std::uint64_t> revision_;
  mutable Mutex mutex_;
  std::shared_ptr<const Record> record_ GUARDED_BY(mutex_);
  std::map<PartId, Part> parts_ GUARDED_BY(mutex_);
  std::vector<PartId> ahead_ GUARDED_BY(mutex_);
  std::optional<Slice> preloaded_ GUARDED_BY(mutex_);
};

using ObjectPtr = std::shared_ptr<Object>;

}  // namespace tessera::storage
