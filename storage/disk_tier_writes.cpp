#include <fmt/core.h>

#include <algorithm>

#include "storage/disk_tier.hpp"

namespace tessera::storage {
namespace {

/// Past this many changes that the index has missed, it is cheaper to start it afresh.
constexpr std::size_t kMostUnsynced = 100'000;

}  // namespace

void DiskTier::write(const ObjectPtr& object, PartId id, const Part& part) {
  std::optional<Location> location;
  if (!object->dropped()) {
    const auto [stored, parts] = index().entry(object->id(), 1);
    if (stored && stored->version != object->version()) reconcile(object->id());
    const auto old = parts.empty() ? std::nullopt : index().location(object->id(), id);
    if (old) remove(object->id(), {{id, *old}});
    location = store(*object, id, part);
  }
  object->edit(id, [&](Part& held) {
    held.being_written = false;
    if (location) held.stored = std::make_shared<Replica>(*location);
  });
  if (!location) release(object->id(), id);
}

std::optional<Location> DiskTier::store(const Object& object, PartId id, const Part& part) {
  if (!index().writable()) return std::nullopt;
  const Slice bytes = part.body->slice();
  Disk* const roomiest = disks_.roomiest();
  Disk* const home = disks_.home();
  const bool is_inline =
      bytes.size <= kLargestInline && (home == roomiest || home->room() > 0 || bytes.size == 0);
  Disk& disk = is_inline ? *home : disk_for(object, id, bytes.size);

  Location location{.version = object.version(),
                    .bytes = bytes.size,
                    .checksum = part.body->checksum(),
                    .disk = disk.id(),
                    .file = is_inline ? 0 : random_id(),
                    .stored_at = now(),
                    .description = part.description};
  const FileName name{object.id(), id, location.file};
  std::string text;
  if (const auto error = is_inline ? bytes.append_to(text) : disk.write(name, bytes)) {
    report_failed_write(disk, error);
    return std::nullopt;
  }

  Index::Batch batch;
  batch.put_record(object.id(), *object.record());
  batch.put_location(object.id(), id, location);
  if (is_inline) batch.put_body(object.id(), id, std::move(text));
  if (!index().write(batch)) {
    if (!is_inline) disk.remove(name);
    return std::nullopt;
  }
  catalog_.note_index_change(object.id());
  if (is_counted(object.id())) charge(disk, location, 1);
  written_bytes_ += bytes.size;
  return location;
}

void DiskTier::report_failed_write(Disk& disk, std::error_code error) {
  faults_.report(is_full(error) ? Fault::full : Fault::write,
                 fmt::format("cannot write to {}: {}", disk.path().string(), error.message()));
  disk.suspect();
}

void DiskTier::reconcile(ObjectId id) {
  const ObjectPtr object = catalog_.find(id);
  if (!object) return;  // A later version has come and gone, and seen to this.

  const auto record = object->record();
  Index::Parts obsolete = index().entry(id).parts;
  const std::size_t kept = std::erase_if(obsolete, [&](const auto& part) {
    return !object->dropped() && part.second.version == object->version();
  });
  if (kept > 0) {
    Index::Batch batch;
    batch.put_record(id, *record);
    index().write(batch);
    catalog_.note_index_change(id);
  }
  if (!obsolete.empty()) remove(id, obsolete);

  if (index().state() != Index::State::interrupted) return;
  unsynced_[id] = object;
  if (unsynced_.size() > kMostUnsynced) index().abandon();
}

void DiskTier::remove(ObjectId id, const Index::Parts& parts) {
  Index::Batch batch;
  for (const auto& [part, location] : parts) batch.erase_part(id, part, location);
  if (index().entry(id, parts.size() + 1).parts.size() <= parts.size()) batch.erase_record(id);
  // The files go even if this fails: their space may be what the index lacks, and an entry
  // without its file is only a miss.
  index().write(batch);
  catalog_.note_index_change(id);

  const ObjectPtr object = catalog_.find(id);
  for (const auto& [part, location] : parts) {
    if (object) object->edit(part, [](Part& held) { held.stored = nullptr; });
    release(id, part);
    Disk* const disk = disks_.find(location.disk);
    if (!disk) continue;
    if (location.file != 0) disk->remove({id, part, location.file});
    if (is_counted(id)) charge(*disk, location, -1);
  }
}

void DiskTier::charge(Disk& disk, const Location& location, int times) {
  const std::int64_t change = times * static_cast<std::int64_t>(cost(location.bytes));
  // An entry that the index failed to delete may be refunded twice, until the next restore.
  disk.used = std::max<std::int64_t>(disk.used + change, 0);
  if (location.file != 0) disk.used_by_files += change;
  disk.used_by_files = std::clamp<std::int64_t>(disk.used_by_files, 0, disk.used);
}

/// Frees a part's place in the policy, unless a later write has taken it over.
void DiskTier::release(ObjectId id, PartId part) {
  const Lock lock(mutex_);
  const ObjectPtr object = catalog_.find(id);
  const auto held = object ? object->part(part) : std::nullopt;
  if (!held || !held->on_disk()) policy_->erase({id, part});
}

}  // namespace tessera::storage
