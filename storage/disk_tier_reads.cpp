#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>

#include "storage/disk_tier.hpp"

namespace tessera::storage {
namespace {

/// Larger bodies are sent from their files.
constexpr std::uint64_t kLargestReadWhole = 256UL * 1024;

const File null_device(::open("/dev/null", O_WRONLY | O_CLOEXEC));

Slice owning(std::string bytes) {
  const auto owner = std::make_shared<const std::string>(std::move(bytes));
  return {.owner = owner, .data = owner->data(), .size = owner->size()};
}

/// Unlike readahead, this waits for the pages, and it copies nothing.
std::error_code bring_into_page_cache(Slice slice, std::uint64_t offset, std::uint64_t count) {
  slice.narrow(std::min(offset, slice.size), count);
  return null_device ? slice.write_to(null_device.get()) : std::error_code();
}

std::int64_t change_time(const struct stat& status) {
  return status.st_ctim.tv_sec * std::nano::den + status.st_ctim.tv_nsec;
}

}  // namespace

ObjectPtr DiskTier::load(ObjectId id) {
  while (true) {
    const std::uint64_t stamp = catalog_.stamp(id);
    if (auto listed = catalog_.find(id)) return listed;
    auto record = index().record(id);
    if (!record) return nullptr;

    const bool is_unfinished = !record->length;
    const ObjectPtr object = catalog_.make(id, std::move(*record));
    object->dropped_ = is_unfinished;
    bool has_strays = false;
    for (auto& [part, location] : index().parts(id)) {
      if (location.version != object->version()) {
        has_strays = true;
      } else if (disks_.find(location.disk)) {
        object->parts_[part] = {.bytes = location.bytes,
                                .description = location.description,
                                .location = std::make_shared<const Location>(location)};
      }
    }
    if (auto listed = catalog_.adopt(object, stamp)) {
      if (is_unfinished || has_strays) sync(listed);
      return listed;
    }
  }
}

std::optional<Slice> DiskTier::read(const ObjectPtr& object, PartId id, const Part& part,
                                    std::uint64_t offset, std::uint64_t count) {
  tl::expected<Slice, ReadFailure> bytes;
  if (part.location->file != 0) {
    bytes = read_file(*object, id, part);
  } else if (auto body = index().body(object->id(), id)) {
    bytes = owning(std::move(*body));
  } else {
    return std::nullopt;  // Just evicted, or the index has failed and said so.
  }

  if (bytes && bytes->in_file()) {
    if (const auto error = bring_into_page_cache(*bytes, offset, count)) {
      bytes = tl::unexpected(ReadFailure{.error = error});
    }
  } else if (bytes && hash({bytes->data, bytes->size}) != part.location->checksum) {
    bytes = tl::unexpected(ReadFailure{Fault::checksum});
  }
  if (bytes) return *bytes;
  forget(object, id, part, bytes.error());
  return std::nullopt;
}

/// A small body comes back in memory and unchecked; a large one as its file, checked.
tl::expected<Slice, DiskTier::ReadFailure> DiskTier::read_file(Object& object, PartId id,
                                                               const Part& part) {
  const auto failed = [](std::error_code error) {
    return tl::unexpected(ReadFailure{.error = error});
  };
  const auto damaged = tl::unexpected(ReadFailure{Fault::checksum});
  const Location& location = *part.location;
  const Disk* const disk = disks_.find(location.disk);
  if (!disk) return failed(std::make_error_code(std::errc::no_such_device));
  auto opened = disk->open({object.id(), id, location.file});
  if (!opened) return failed(opened.error());
  const auto file = std::make_shared<const File>(std::move(*opened));
  struct stat status {};
  if (::fstat(file->get(), &status) != 0) return failed(last_error());
  if (std::cmp_not_equal(status.st_size, location.bytes)) return damaged;

  const Slice slice{.owner = file, .descriptor = file->get(), .size = location.bytes};
  if (slice.size <= kLargestReadWhole) {
    std::string text;
    if (const auto error = slice.append_to(text)) return failed(error);
    return owning(std::move(text));
  }
  if (change_time(status) != part.verified_stamp) {
    std::uint64_t sum = 0;
    if (const auto error = checksum(slice, sum)) return failed(error);
    if (sum != location.checksum) return damaged;
    object.edit(id, [&](Part& held) {
      if (held.location == part.location) held.verified_stamp = change_time(status);
    });
  }
  return slice;
}

void DiskTier::forget(const ObjectPtr& object, PartId id, const Part& part,
                      const ReadFailure& failure) {
  const auto held = object->part(id);
  if (object->dropped() || !held || held->location != part.location) return;  // Removed meanwhile.

  faults_.report(failure.fault,
                 fmt::format("cannot read part {:x} of {}: {}", id, object->record()->url(),
                             failure.error ? failure.error.message() : "it is damaged"));
  if (is_shortage(failure.error)) return;
  if (Disk* const disk = disks_.find(part.location->disk)) disk->suspect();
  writer_.post([this, object, id, location = *part.location] {
    if (index().location(object->id(), id) == location) remove(object->id(), {{id, location}});
  });
  object->edit(id, [&](Part& current) {
    if (current.location == part.location) current.location = nullptr;
  });
}

}  // namespace tessera::storage
