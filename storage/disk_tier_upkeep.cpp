#include "storage/disk_tier.hpp"

namespace tessera::storage {
namespace {

constexpr std::string_view kPolicyNote = "policy";
constexpr std::chrono::minutes kSaveEvery{5};

}  // namespace

void DiskTier::tick() {
  if (const auto change = disks_.check(); change != DiskSet::Change::none) recover(change);
  resize();
  if (std::chrono::steady_clock::now() - saved_at_ >= kSaveEvery) save_policy();
}

void DiskTier::recover(DiskSet::Change change) {
  const bool all_lost = change == DiskSet::Change::all_lost;
  if (all_lost) {
    std::vector<policy::ChunkId> gone;
    const Lock lock(mutex_);
    policy_->set_capacity(0, now().time_since_epoch(), gone);
    policy_->set_capacity(capacity_, now().time_since_epoch(), gone);
  }
  catalog_.note_index_replaced();
  const auto is_lost = [&](const ReplicaPtr& replica) {
    return !disks_.find(replica->location.disk);
  };
  for (const ObjectPtr& object : catalog_.all()) {
    for (const auto& [id, part] : object->parts()) {
      object->edit(id, [&](Part& held) {
        if (held.stored && (all_lost || is_lost(held.stored))) held.stored = nullptr;
        std::erase_if(held.copies, is_lost);
      });
    }
  }
  for (const auto& [id, object] : std::exchange(unsynced_, {})) reconcile(id);
  start_restore();
}

void DiskTier::start_restore() {
  for (Disk& disk : disks_.all()) disk.used = disk.used_by_files = 0;
  const bool was_under_way = std::exchange(restore_from_, 0).has_value();
  if (!was_under_way) restore_page();
}

/// Goes a page at a time, so that writes can come in between.
void DiskTier::restore_page() {
  const Index::Page page = index().page(*restore_from_);
  for (const auto& [id, entry] : page.entries) {
    Index::Parts lost;
    for (const auto& [part, location] : entry.parts) {
      Disk* const disk = disks_.find(location.disk);
      if (!disk) {
        lost.emplace_back(part, location);
        continue;
      }
      charge(*disk, location, 1);
      const Lock lock(mutex_);
      if (policy_->contains({id, part})) continue;
      policy_->restore({id, part}, cost(location.bytes), location.stored_at.time_since_epoch());
    }
    if (!lost.empty()) remove(id, lost);
  }
  restore_from_ = page.next;
  if (closing_) return;
  if (restore_from_) {
    writer_.post([this] { restore_page(); });
    return;
  }
  resize();
  for (Disk& disk : disks_.all()) sweep_orphans(disk, 0);
}

void DiskTier::sweep_orphans(Disk& disk, unsigned folder) {
  if (closing_ || disk.id() == 0 || folder == Disk::kFolders) return;
  orphans_removed_ += disk.sweep(folder, [&](FileName name) {
    if (is_copy(name)) return true;
    const auto location = index().location(name.object, name.part);
    if (!index().writable()) return true;  // Its silence proves nothing.
    return location && location->file == name.serial && location->disk == disk.id();
  });
  writer_.post([this, &disk, folder] { sweep_orphans(disk, folder + 1); });
}

void DiskTier::resize() {
  const std::uint64_t capacity = disks_.measure(!restore_from_);
  const Lock lock(mutex_);
  // Half restored, the policy cannot tell which parts are the least wanted.
  if (restore_from_ || (capacity == capacity_ && policy_->used_bytes() <= capacity)) return;
  capacity_ = capacity;
  std::vector<policy::ChunkId> victims;
  policy_->set_capacity(capacity, now().time_since_epoch(), victims);
  evict(std::move(victims));
}

void DiskTier::save_policy() {
  Index::Batch batch;
  {
    const Lock lock(mutex_);
    batch.put_note(kPolicyNote, policy_->save());
  }
  index().write(batch, true);
  saved_at_ = std::chrono::steady_clock::now();
}

void DiskTier::load_policy() {
  const auto snapshot = index().note(kPolicyNote);
  const Lock lock(mutex_);
  if (snapshot) policy_->load(*snapshot);
}

}  // namespace tessera::storage
