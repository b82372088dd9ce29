#include "server/video/listed_segments.hpp"

#include <utility>

#include "storage/hash.hpp"

namespace tessera::server {
namespace {

constexpr std::size_t kBytesOfTable = std::size_t{16} << 20;
constexpr std::size_t kBytesOfEntry = 96;  ///< Without its target.

}  // namespace

std::optional<ListedSegments::Entry> ListedSegments::note(std::string_view key, Entry entry) {
  const std::uint64_t hash = storage::hash(key);
  Table forgotten;  // Freed after the lock is.
  const Lock lock(mutex_);
  auto earlier = find_locked(hash);
  if (younger_bytes_ >= kBytesOfTable) {
    forgotten = std::exchange(older_, std::exchange(younger_, {}));
    younger_bytes_ = 0;
    ++epoch_;
  }
  const auto [place, is_new] = younger_.try_emplace(hash);
  younger_bytes_ += (is_new ? kBytesOfEntry : 0) + entry.next_target.size();
  younger_bytes_ -= place->second.next_target.size();
  std::swap(place->second, entry);
  return earlier;
}

std::optional<ListedSegments::Entry> ListedSegments::find(std::string_view key) const {
  const std::uint64_t hash = storage::hash(key);
  const Lock lock(mutex_);
  return find_locked(hash);
}

std::uint64_t ListedSegments::epoch() const {
  const Lock lock(mutex_);
  return epoch_;
}

std::optional<ListedSegments::Entry> ListedSegments::find_locked(std::uint64_t hash) const {
  for (const Table* table : {&younger_, &older_}) {
    if (const auto found = table->find(hash); found != table->end()) return found->second;
  }
  return std::nullopt;
}

}  // namespace tessera::server
