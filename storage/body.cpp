#include "storage/body.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/sendfile.h>
#include <xxhash.h>

#include <algorithm>
#include <array>
#include <cassert>
#include <cstring>

#include "storage/file.hpp"

namespace tessera::storage {
namespace {

/// Below this, copying into the socket is cheaper than a second system call.
constexpr std::uint64_t kZeroCopyFrom = 64UL * 1024;
constexpr std::uint64_t kHugePage = 2UL * 1024 * 1024;

std::atomic<std::uint64_t> live_capacity = 0;
std::atomic<std::uint64_t> next_arena_offset = 0;

// Made before main, so that a later lack of descriptors cannot reach it.
const File arena(::memfd_create("tessera-bodies", MFD_CLOEXEC));

bool arena_is_usable() {
  rlimit file_size{};
  return arena && ::getrlimit(RLIMIT_FSIZE, &file_size) == 0 && file_size.rlim_cur == RLIM_INFINITY;
}

std::uint64_t extent(std::uint64_t capacity) {
  return (capacity + kHugePage - 1) / kHugePage * kHugePage;
}

}  // namespace

void Slice::narrow(std::uint64_t skip, std::uint64_t count) {
  assert(skip <= size);
  if (in_file()) {
    offset += skip;
  } else {
    data += skip;
  }
  size = std::min(size - skip, count);
}

std::error_code Slice::append_to(std::string& text) const {
  if (!in_file()) {
    text.append(data, size);
    return {};
  }
  text.resize(text.size() + size);
  return read_at(descriptor, offset, std::span(text).last(size));
}

std::error_code Slice::write_to(int file) const {
  if (!in_file()) return write_at(file, 0, {data, size});
  auto position = static_cast<off_t>(offset);
  for (std::uint64_t left = size; left > 0;) {
    const ssize_t count = ::sendfile(file, descriptor, &position, left);
    if (count < 0 && errno == EINTR) continue;
    if (count < 0) return last_error();
    if (count == 0) return std::make_error_code(std::errc::io_error);
    left -= count;
  }
  return {};
}

Body::Body(std::uint64_t capacity) : capacity_(capacity) {
  if (capacity >= kZeroCopyFrom && arena_is_usable()) {
    arena_offset_ = next_arena_offset.fetch_add(extent(capacity));
  } else {
    heap_ = std::make_unique_for_overwrite<char[]>(capacity);
  }
  live_capacity += capacity;
}

Body::~Body() {
  live_capacity -= capacity_;
  if (heap_) return;
  ::fallocate(arena.get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
              static_cast<off_t>(arena_offset_), static_cast<off_t>(extent(capacity_)));
}

std::shared_ptr<Body> Body::copy_of(std::string_view bytes) {
  auto body = std::make_shared<Body>(bytes.size());
  return body->append(bytes) ? body : nullptr;
}

std::uint64_t Body::total_capacity() { return live_capacity; }

bool Body::append(std::string_view bytes) {
  const std::uint64_t used = size();
  assert(bytes.size() <= capacity_ - used);
  if (heap_) {
    std::copy(bytes.begin(), bytes.end(), heap_.get() + used);
  } else if (write_at(arena.get(), arena_offset_ + used, bytes)) {
    return false;
  }
  size_.store(used + bytes.size(), std::memory_order_release);
  return true;
}

Slice Body::slice() const {
  return {shared_from_this(), heap_.get(), heap_ ? -1 : arena.get(), arena_offset_, size()};
}

std::uint64_t hash(std::string_view bytes) { return XXH3_64bits(bytes.data(), bytes.size()); }

std::error_code checksum(const Slice& slice, std::uint64_t& result) {
  if (!slice.in_file()) {
    result = hash({slice.data, slice.size});
    return {};
  }
  const std::unique_ptr<XXH3_state_t, decltype(&XXH3_freeState)> state(XXH3_createState(),
                                                                       &XXH3_freeState);
  XXH3_64bits_reset(state.get());
  std::array<char, 64UL * 1024> buffer;
  for (std::uint64_t done = 0; done < slice.size; done += buffer.size()) {
    const auto block = std::span(buffer).first(std::min(buffer.size(), slice.size - done));
    if (auto error = read_at(slice.descriptor, slice.offset + done, block)) return error;
    XXH3_64bits_update(state.get(), block.data(), block.size());
  }
  result = XXH3_64bits_digest(state.get());
  return {};
}

}  // namespace tessera::storage
