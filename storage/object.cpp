#include "storage/object.hpp"

#include <algorithm>

#include "storage/recent.hpp"

namespace tessera::storage {
namespace {

/// No two objects or catalogs ever have the same, and none has 0.
std::uint64_t new_revision() {
  static std::atomic<std::uint64_t> last = 0;
  return last.fetch_add(1, std::memory_order_relaxed) + 1;
}

}  // namespace

Object::Object(ObjectId id, Record record, RequestTime asked, VideoRole video_role)
    : id_(id),
      key_(record.key),
      version_(record.version),
      asked_(asked),
      video_role_(video_role),
      revision_(new_revision()),
      record_(std::make_shared<const Record>(std::move(record))) {}

std::shared_ptr<const Record> Object::record() const {
  Recent<const Record> recent(id_, 0);
  if (auto record = recent.recall(revision_)) return record;
  const Lock lock(mutex_);
  recent.remember(revision_, record_);
  return record_;
}

void Object::begin_revision() { revision_ = new_revision(); }

policy::PlayPosition Object::play(PartId id) const {
  if (id >= kRecordPart) return {};
  return {video_role_.video, video_role_.segment.value_or(id)};
}

bool Object::mark_ahead(PartId id) {
  constexpr std::size_t kMostAhead = 256;
  const Lock lock(mutex_);
  if (std::ranges::count(ahead_, id) > 0) return false;
  if (ahead_.size() == kMostAhead) ahead_.erase(ahead_.begin());
  ahead_.push_back(id);
  return true;
}

bool Object::take_ahead(PartId id) {
  const Lock lock(mutex_);
  return std::erase(ahead_, id) > 0;
}

bool Object::holds(PartId id) const {
  const Lock lock(mutex_);
  return parts_.contains(id);
}

std::optional<Part> Object::part(PartId id) const {
  const Lock lock(mutex_);
  const auto found = parts_.find(id);
  return found == parts_.end() ? std::nullopt : std::optional(found->second);
}

std::vector<std::pair<PartId, Part>> Object::parts(PartId from) const {
  const Lock lock(mutex_);
  return {parts_.lower_bound(from), parts_.end()};
}

std::optional<PartId> Object::first_held(PartId from) const {
  const Lock lock(mutex_);
  const auto found = parts_.lower_bound(from);
  return found == parts_.end() ? std::nullopt : std::optional(found->first);
}

std::shared_ptr<const Body> Object::body(PartId id) const {
  Recent<const Body> recent(id_ + id, id);
  if (auto body = recent.recall(revision_)) return body;
  const Lock lock(mutex_);
  const auto found = parts_.find(id);
  if (found == parts_.end()) return nullptr;
  recent.remember(revision_, found->second.body);
  return found->second.body;
}

std::optional<Slice> Object::resident(PartId id) const {
  const auto held = body(id);
  return held ? std::optional(held->slice()) : std::nullopt;
}

Catalog::Catalog(VideoRoleOf video_role_of)
    : video_role_of_(video_role_of), revision_(new_revision()) {}

ObjectPtr Catalog::make(ObjectId id, Record record, RequestTime asked) {
  const VideoRole video_role = video_role_of_ != nullptr ? video_role_of_(record) : VideoRole();
  const auto unlist = [&shard = shard(id)](const Object* object) {
    {
      const Lock lock(shard.mutex);
      const auto listed = shard.objects.find(object->id());
      if (listed != shard.objects.end() && listed->second.expired()) shard.objects.erase(listed);
    }
    delete object;
  };
  return {new Object(id, std::move(record), asked, video_role), unlist};
}

ObjectPtr Catalog::find(ObjectId id) const {
  // An object that was listed stays so until it is dropped or gone.
  Recent<Object> recent(id, id);
  if (auto object = recent.recall(revision_); object && !object->dropped()) return object;
  const Shard& home = shard(id);
  const Lock lock(home.mutex);
  const auto found = home.objects.find(id);
  ObjectPtr object = found == home.objects.end() ? nullptr : found->second.lock();
  if (object) recent.remember(revision_, object);
  return object;
}

std::vector<ObjectPtr> Catalog::all() const {
  std::vector<ObjectPtr> objects;
  for (const Shard& shard : shards_) {
    const Lock lock(shard.mutex);
    for (const auto& [id, listed] : shard.objects) {
      if (auto object = listed.lock()) objects.push_back(std::move(object));
    }
  }
  return objects;
}

ObjectPtr Catalog::replace(const ObjectPtr& object) {
  ObjectPtr kept;  // Outlives the lock, which the last reference would take.
  Shard& home = shard(object->id());
  const Lock lock(home.mutex);
  auto& listed = home.objects[object->id()];
  ObjectPtr loser = listed.lock();
  const bool is_late = loser && !loser->dropped() && loser->asked_ > object->asked_;
  if (!is_late) listed = object;
  if (is_late) kept = std::exchange(loser, object);
  if (loser) loser->dropped_ = true;
  return loser;
}

std::uint64_t Catalog::stamp(ObjectId id) const { return shard(id).index_changes; }

void Catalog::note_index_change(ObjectId id) {
  Shard& home = shard(id);
  const Lock lock(home.mutex);
  ++home.index_changes;
}

void Catalog::note_index_replaced() {
  for (ObjectId id = 0; id < shards_.size(); ++id) note_index_change(id);
}

ObjectPtr Catalog::adopt(const ObjectPtr& object, std::uint64_t stamp) {
  Shard& home = shard(object->id());
  const Lock lock(home.mutex);
  auto& listed = home.objects[object->id()];
  if (auto other = listed.lock()) return other;
  if (home.index_changes != stamp) return nullptr;
  listed = object;
  return object;
}

}  // namespace tessera::storage
