#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>

#include <algorithm>

#include "storage/disk_tier.hpp"

namespace tessera::storage {
namespace {

const File kNullDevice(::open("/dev/null", O_WRONLY | O_CLOEXEC));

Slice owning(std::string bytes) {
  const auto owner = std::make_shared<const std::string>(std::move(bytes));
  return {.owner = owner, .data = owner->data(), .size = owner->size()};
}

/// Unlike readahead, this waits for the pages, and it copies nothing.
std::error_code bring_into_page_cache(Slice slice, const Reading& reading, Wait wait) {
  slice.narrow(std::min(reading.offset, slice.size), reading.count);
  if (wait == Wait::never) {
    return is_in_page_cache(slice.descriptor, slice.offset, slice.size) ? std::error_code()
                                                                        : kWouldWait;
  }
  return kNullDevice ? slice.write_to(kNullDevice.get()) : std::error_code();
}

std::int64_t change_time(const struct stat& status) {
  return status.st_ctim.tv_sec * std::nano::den + status.st_ctim.tv_nsec;
}

}  // namespace

std::optional<ObjectPtr> DiskTier::load(ObjectId id, Wait wait) {
  while (true) {
    const std::uint64_t stamp = catalog_.stamp(id);
    if (auto listed = catalog_.find(id)) return listed;
    auto entry = wait == Wait::never ? index().entry_at_once(id) : index().entry(id);
    if (!entry) return std::nullopt;
    if (!entry->record) return nullptr;

    const bool is_unfinished = !entry->record->length;
    const ObjectPtr object = catalog_.make(id, std::move(*entry->record));
    object->dropped_ = is_unfinished;
    bool has_strays = false;
    for (auto& [part, location] : entry->parts) {
      if (location.version != object->version()) {
        has_strays = true;
      } else if (disks_.find(location.disk)) {
        const Lock lock(object->mutex_);
        object->parts_[part] = {.bytes = location.bytes,
                                .description = location.description,
                                .stored = std::make_shared<Replica>(location)};
      }
    }
    if (auto listed = catalog_.adopt(object, stamp)) {
      if (is_unfinished || has_strays) sync(listed);
      return listed;
    }
    if (wait == Wait::never) return std::nullopt;
  }
}

std::optional<Slice> DiskTier::read(const ObjectPtr& object, PartId id, const Part& part,
                                    const Reading& reading, Wait wait) {
  if (part.copies.empty()) return read_replica(object, id, part.stored, reading, wait);
  std::vector<ReplicaPtr> replicas = part.copies;
  if (part.stored) replicas.insert(replicas.begin(), part.stored);
  const std::uint64_t assigned = reading.group ? disk_in(*reading.group, *object, id).id() : 0;
  std::ranges::stable_partition(
      replicas, [&](const ReplicaPtr& each) { return each->location.disk == assigned; });
  for (const ReplicaPtr& replica : replicas) {
    auto bytes = read_replica(object, id, replica, reading, wait);
    if (bytes || wait == Wait::never) return bytes;
  }
  return std::nullopt;
}

std::optional<Slice> DiskTier::read_replica(const ObjectPtr& object, PartId id,
                                            const ReplicaPtr& replica, const Reading& reading,
                                            Wait wait) {
  const Location& location = replica->location;
  tl::expected<Slice, ReadFailure> bytes;
  if (location.file != 0) {
    bytes = read_file({object->id(), id, location.file}, *replica, wait);
  } else if (auto body = index().body(object->id(), id, wait)) {
    bytes = owning(std::move(*body));
  } else {
    return std::nullopt;  // Just evicted, or the index has failed and said so.
  }

  if (bytes && bytes->in_file()) {
    if (const auto error = bring_into_page_cache(*bytes, reading, wait)) {
      bytes = tl::unexpected(ReadFailure{.error = error});
    }
  } else if (bytes && hash({bytes->data, bytes->size}) != location.checksum) {
    bytes = tl::unexpected(ReadFailure{Fault::checksum});
  }
  if (!bytes) {
    if (wait == Wait::allowed) forget(object, id, replica, bytes.error());
    return std::nullopt;
  }
  if (Disk* const disk = disks_.find(location.disk))
    disk->read_bytes += std::min(bytes->size, reading.count);
  return *bytes;
}

/// A small body comes back in memory and unchecked; a large one as its file, checked.
tl::expected<Slice, DiskTier::ReadFailure> DiskTier::read_file(FileName name, Replica& replica,
                                                               Wait wait) {
  const auto failed = [](std::error_code error) {
    return tl::unexpected(ReadFailure{.error = error});
  };
  const auto damaged = tl::unexpected(ReadFailure{Fault::checksum});
  const Location& location = replica.location;
  const Disk* const disk = disks_.find(location.disk);
  if (!disk) return failed(std::make_error_code(std::errc::no_such_device));
  auto opened = disk->open(name, wait);
  if (!opened) return failed(opened.error());
  const auto file = std::make_shared<const File>(std::move(*opened));
  struct stat status {};
  if (::fstat(file->get(), &status) != 0) return failed(last_error());
  if (std::cmp_not_equal(status.st_size, location.bytes)) return damaged;

  const Slice slice{.owner = file, .descriptor = file->get(), .size = location.bytes};
  if (slice.size <= kLargestReadWhole) {
    std::string text;
    if (const auto error = slice.append_to(text, wait)) return failed(error);
    return owning(std::move(text));
  }
  if (change_time(status) != replica.verified_stamp) {
    if (wait == Wait::never) return failed(kWouldWait);
    std::uint64_t sum = 0;
    if (const auto error = checksum(slice, sum)) return failed(error);
    if (sum != location.checksum) return damaged;
    replica.verified_stamp = change_time(status);
  }
  return slice;
}

void DiskTier::forget(const ObjectPtr& object, PartId id, const ReplicaPtr& replica,
                      const ReadFailure& failure) {
  const auto held = object->part(id);
  const bool is_held =
      held && (held->stored == replica || std::ranges::count(held->copies, replica) > 0);
  if (object->dropped() || !is_held) return;  // Removed meanwhile.

  faults_.report(failure.fault,
                 fmt::format("cannot read part {:x} of {}: {}", id, object->record()->url(),
                             failure.error ? failure.error.message() : "it is damaged"));
  if (is_shortage(failure.error)) return;
  if (Disk* const disk = disks_.find(replica->location.disk)) disk->suspect();
  writer_.post([this, object, id, location = replica->location] {
    if (index().location(object->id(), id) == location) remove(object->id(), {{id, location}});
  });
  object->edit(id, [&](Part& current) {
    if (current.stored == replica) current.stored = nullptr;
    std::erase(current.copies, replica);
  });
}

}  // namespace tessera::storage
