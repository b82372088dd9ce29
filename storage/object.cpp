#include "storage/object.hpp"

#include <algorithm>

#include "storage/recent.hpp"

namespace tessera::storage {
namespace {

constexpr std::uint64_t kNoSegment = UINT64_MAX;

}  // namespace

Object::Object(ObjectId id, Record record, RequestTime asked, VideoRole video_role)
    : id_(id),
      key_(record.key),
      version_(record.version),
      asked_(asked),
      video_(video_role.video),
      segment_(video_role.segment.value_or(kNoSegment)),
      is_playlist_(video_role.is_playlist),
      may_be_listed_(video_role.may_be_listed),
      revision_(new_revision()),
      record_(std::make_shared<const Record>(std::move(record))) {}

std::shared_ptr<const Record> Object::record() const {
  std::optional<Recent<const Record>> recent;
  if (is_hot()) {
    if (auto record = recent.emplace(id_, 0).recall(revision_)) return record;
  }
  const Lock lock(mutex_);
  if (recent) recent->remember(revision_, record_);
  return record_;
}

bool Object::is_hot() const {
  constexpr unsigned kUses = 255;
  const unsigned uses = uses_.load(std::memory_order_relaxed);
  if (uses < kUses) uses_.store(uses + 1, std::memory_order_relaxed);
  return uses == kUses;
}

void Object::begin_revision() { revision_ = new_revision(); }

VideoRole Object::video_role() const {
  const std::uint64_t segment = segment_;
  return {video_, segment == kNoSegment ? std::nullopt : std::optional(segment), is_playlist_,
          may_be_listed_};
}

void Object::set_video(std::uint64_t video, std::optional<std::uint64_t> segment) {
  // Most calls change nothing, and so need not take the line from other processors.
  if (video_ != video) video_ = video;
  if (segment_ != segment.value_or(kNoSegment)) segment_ = segment.value_or(kNoSegment);
}

policy::PlayPosition Object::play(PartId id) const {
  if (id >= kRecordPart) return {};
  const VideoRole role = video_role();
  return {role.video, role.segment.value_or(id)};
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

bool Object::is_on_disk(PartId id) const {
  const Lock lock(mutex_);
  const auto found = parts_.find(id);
  return found != parts_.end() && found->second.on_disk();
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
  std::optional<Recent<const Body>> recent;
  if (is_hot()) {
    if (auto body = recent.emplace(id_ + id, id).recall(revision_)) return body;
  }
  const Lock lock(mutex_);
  const auto found = parts_.find(id);
  if (found == parts_.end()) return nullptr;
  if (recent) recent->remember(revision_, found->second.body);
  return found->second.body;
}

std::optional<Slice> Object::resident(PartId id) const {
  const auto held = body(id);
  return held ? std::optional(held->slice()) : std::nullopt;
}

void Object::preload(Slice body) {
  const Lock lock(mutex_);
  preloaded_ = std::move(body);
}

std::optional<Slice> Object::take_preloaded() {
  const Lock lock(mutex_);
  return std::exchange(preloaded_, std::nullopt);
}

}  // namespace tessera::storage
