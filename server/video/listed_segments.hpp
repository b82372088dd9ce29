#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <unordered_map>

#include "policy/base/mutex.hpp"

namespace tessera::server {

/// The segments that playlists have listed of late, by key, in about 32 MiB. Thread-safe.
///
/// Entries go into the younger of two tables. When that is full it becomes the older one, and the
/// epoch moves on: a playlist that is still in use is then worth noting again.
class ListedSegments {
 public:
  struct Entry {
    std::uint64_t sequence = 0;  ///< Of the last segment in this file.
    bool live = false;
    std::string next_target;  ///< Of the next file; empty until one is listed.
  };

  /// Gives the entry that it replaces.
  std::optional<Entry> note(std::string_view key, Entry entry);

  [[nodiscard]] std::optional<Entry> find(std::string_view key) const;
  [[nodiscard]] std::uint64_t epoch() const;

 private:
  using Table = std::unordered_map<std::uint64_t, Entry>;
  [[nodiscard]] std::optional<Entry> find_locked(std::uint64_t hash) const REQUIRES(mutex_);

  mutable Mutex mutex_;
  Table younger_ GUARDED_BY(mutex_);
  Table older_ GUARDED_BY(mutex_);
  std::size_t younger_bytes_ GUARDED_BY(mutex_) = 0;
  std::uint64_t epoch_ GUARDED_BY(mutex_) = 0;
};

}  // namespace tessera::server
