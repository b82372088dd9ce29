#include "storage/disk_set.hpp"

#include <algorithm>

#include "storage/logging.hpp"
#include "storage/ownership.hpp"

namespace tessera::storage {
namespace {

constexpr std::uint64_t kKiB = 1024;
constexpr std::uint64_t kMiB = 1024 * kKiB;
constexpr std::string_view kEpochNote = "epoch";

/// Each process numbers its purges from its epoch shifted by this, above all that came before.
constexpr unsigned kEpochShift = 40;

std::uint64_t write_buffer_for(const std::vector<StoreOptions::Disk>& disks) {
  std::uint64_t smallest = UINT64_MAX;
  for (const auto& disk : disks) smallest = std::min(smallest, disk.size);
  return std::clamp(smallest / 256, 64 * kKiB, 64 * kMiB);
}

std::uint64_t minus(std::uint64_t amount, std::uint64_t taken) {
  return amount - std::min(amount, taken);
}

}  // namespace

DiskSet::DiskSet(const StoreOptions& options, Purges& purges, Faults& faults)
    : purges_(purges),
      faults_(faults),
      layout_(options.layout),
      write_buffer_(write_buffer_for(options.disks)),
      index_(write_buffer_, faults) {
  for (const auto& disk : options.disks) disks_.emplace_back(disk.path, disk.size);
  prepare_disks();
  open_newest_index();
  if (const auto last = index_.note(kEpochNote)) {
    epoch_ = std::strtoull(last->c_str(), nullptr, 10) + 1;
  }
  purges_.resume(epoch_ << kEpochShift, index_.purges());
  if (!put_index_in_service()) replace_index();
  for (const Disk& disk : disks_) {
    if (disk.id() != 0) disk.warn_of_oddities();
  }
}

void DiskSet::prepare_disks() {
  std::vector<std::string> breakdowns;
  for (Disk& disk : disks_) {
    const auto prepared = disk.prepare();
    if (prepared) continue;
    if (prepared.error().is_anothers) throw std::runtime_error(prepared.error().message);
    breakdowns.push_back(prepared.error().message);
  }
  if (healthy() == 0) throw std::runtime_error(breakdowns.front());
  for (const auto& message : breakdowns) faults_.report(Fault::write, message);
}

void DiskSet::open_newest_index() {
  for (const Disk& disk : disks_) generation_ = std::max(generation_, disk.generation());
  if (generation_ == 0) return;
  for (Disk& disk : disks_) {
    if (disk.id() == 0) continue;
    mark_index_folder(disk.index_path(generation_));  // Another disk's `format` may be its proof.
    if (disk.holds_index(generation_)) home_ = &disk;
  }
  if (home_) {
    index_.open(home_->index_path(generation_), false);
  } else {
    faults_.report_loss(Fault::index, "the index is missing; starting empty");
  }
}

void DiskSet::replace_index() {
  index_.abandon();
  home_ = nullptr;
  // By the clock, so that disks which were apart for a time still agree on which is newest.
  generation_ = std::max<std::uint64_t>(generation_ + 1, now().time_since_epoch().count());
  const auto has_the_name = [&](const Disk& disk) {
    return is_taken(disk.index_path(generation_));
  };
  while (std::ranges::any_of(disks_, has_the_name)) ++generation_;
  for (Disk& disk : disks_) {
    if (disk.id() == 0) continue;
    disk.remove_indexes_except(generation_);
    if (const auto error = make_index_folder(disk.index_path(generation_))) {
      faults_.report(
          is_full(error) ? Fault::full : Fault::index,
          fmt::format("cannot make an index in {}: {}", disk.path().string(), error.message()));
      disk.suspect();
      continue;
    }
    home_ = &disk;
    index_.open(disk.index_path(generation_), true);
    if (put_index_in_service()) return;
    disk.suspect();
    index_.abandon();
    home_ = nullptr;
  }
}

bool DiskSet::put_index_in_service() {
  Index::Batch batch;
  batch.put_note(kEpochNote, std::to_string(epoch_));
  for (const Purge& purge : purges_.pending()) batch.put_purge(purge);
  if (!index_.write(batch, true)) return false;
  bool findable = true;
  for (Disk& disk : disks_) {
    if (disk.id() == 0) continue;
    disk.remove_indexes_except(generation_);
    if (const auto error = disk.set_generation(generation_)) {
      faults_.report(is_full(error) ? Fault::full : Fault::write,
                     fmt::format("cannot mark {}: {}", disk.path().string(), error.message()));
      disk.suspect();
      if (&disk == home_) findable = false;
    }
  }
  return findable;
}

bool DiskSet::check_disks() {
  bool changed = false;
  for (Disk& disk : disks_) {
    if (disk.id() == 0) {
      if (!disk.prepare()) continue;
      spdlog::info("storage: {} is in service again, empty", disk.path().string());
      changed = true;
    } else if (const auto error = disk.check()) {
      faults_.report_loss(
          Fault::write, fmt::format("lost the disk {}: {}", disk.path().string(), error.message()));
      if (&disk == home_) home_ = nullptr;
      changed = true;
    }
  }
  return changed;
}

DiskSet::Change DiskSet::check() {
  if (home_ && !index_.writable()) home_->suspect();
  bool changed = check_disks();
  if (home_ && ::access((home_->index_path(generation_) / "CURRENT").c_str(), F_OK) != 0 &&
      errno == ENOENT) {
    faults_.report_loss(Fault::index, "the index has vanished; starting empty");
    home_ = nullptr;
  }
  // Until there is room to open it again, it is at least readable as it is.
  if (home_ && index_.state() == Index::State::interrupted &&
      home_->free_bytes().value_or(UINT64_MAX) > 2 * write_buffer_) {
    index_.open(home_->index_path(generation_), false);
    changed = true;
  }
  if (home_ && changed && index_.writable() && !put_index_in_service() && index_.writable()) {
    home_ = nullptr;
  }
  if (!home_ || index_.state() == Index::State::lost) {
    replace_index();
    return Change::all_lost;
  }
  return changed ? Change::some_lost : Change::none;
}

/// What the index needs beyond the costs of the parts: a fixed reserve, unless it has outgrown it
/// through long headers, the policy's snapshot, or evicted bodies that await compaction.
std::uint64_t DiskSet::index_overhead(bool used_is_known) const {
  const std::uint64_t reserve = std::min(8 * write_buffer_, home_->budget() / 2);
  if (!used_is_known) return reserve;
  const std::uint64_t paid_for = home_->used - home_->used_by_files;
  return std::max(reserve, minus(space_taken(home_->index_path(generation_)), paid_for));
}

std::uint64_t DiskSet::measure(bool used_is_known) {
  std::uint64_t total = 0;
  for (Disk& disk : disks_) {
    disk.capacity = 0;
    if (disk.id() == 0 || !home_) continue;
    const std::uint64_t overhead = &disk == home_ ? index_overhead(used_is_known) : 0;
    const auto for_copies =
        static_cast<std::uint64_t>(layout_.copy_share * static_cast<double>(disk.budget()));
    std::uint64_t capacity = minus(disk.budget(), overhead + for_copies + space_taken(disk.path()));
    if (const auto free = disk.free_bytes(); free && used_is_known) {
      const std::uint64_t reachable = disk.used + *free;
      const std::uint64_t size = std::min(disk.budget(), reachable);
      const std::uint64_t headroom = std::min(size / 16, 256 * kMiB) + std::min(overhead, size / 2);
      capacity = std::min(capacity, minus(reachable, headroom));
      // The cache gives way before a write fails, and so no write may tell of this.
      if (*free > headroom) disk.is_nearly_full = false;
      if (*free <= headroom / 2 && !std::exchange(disk.is_nearly_full, true)) {
        faults_.report(Fault::full, fmt::format("the file system of {} is full; keeping less there",
                                                disk.path().string()));
      }
    }
    disk.capacity = static_cast<std::int64_t>(capacity);
    total += capacity;
  }
  // Were all disks full, a chunk would have to go where its victim was, and not to its video's.
  return layout_.stripe > 0 && disks_.size() > 1 ? total - total / 20 : total;
}

std::uint64_t DiskSet::healthy() const {
  return std::count_if(disks_.begin(), disks_.end(),
                       [](const Disk& disk) { return disk.id() != 0; });
}

Disk* DiskSet::find(std::uint64_t id) {
  for (Disk& disk : disks_) {
    if (id != 0 && disk.id() == id) return &disk;
  }
  return nullptr;
}

Disk* DiskSet::roomiest() {
  Disk* best = nullptr;
  for (Disk& disk : disks_) {
    if (disk.id() != 0 && (!best || disk.room() > best->room())) best = &disk;
  }
  return best;
}

}  // namespace tessera::storage
