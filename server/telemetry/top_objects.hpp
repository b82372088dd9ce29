#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "policy/base/mutex.hpp"
#include "storage/record.hpp"

namespace tessera::server {

/// Chooses which of one thread's hits are worth a lock. Each second it begins by taking all, and
/// then takes fewer and fewer: some hundreds out of a million. The gaps are random, so that no
/// rhythm in the requests can hide an object.
class HitSampler {
 public:
  /// How many hits this one stands for. Mostly 0.
  [[nodiscard]] unsigned weigh(storage::Time now) {
    if (now >= second_ends_) begin_second(now);
    return --gap_ > 0 ? 0 : take();
  }

 private:
  void begin_second(storage::Time now);
  unsigned take();

  storage::Time second_ends_;
  unsigned taken_ = 0;
  unsigned weight_ = 1;  ///< Of the next hit taken: the mean of the gap before it.
  unsigned gap_ = 1;
};

/// The keys with the most hits, by the Space-Saving algorithm: a new key takes the place and the
/// count of the least of a fixed number. A key with more than 1/kKeys of the hits is always among
/// them. Counts halve every kHalfLife. Thread-safe.
class TopObjects {
 public:
  static constexpr std::size_t kKeys = 256;
  static constexpr std::chrono::minutes kHalfLife{5};

  struct Ranked {
    std::string key;
    std::uint64_t hits = 0;  ///< Without those that it took over from another key.
  };

  void add(std::string_view key, std::uint64_t hits, storage::Time now);

  /// At most `count`, the most hit first.
  [[nodiscard]] std::vector<Ranked> top(std::size_t count, storage::Time now);

 private:
  struct Entry {
    std::uint64_t hash = 0;
    std::uint64_t count = 0;
    Ranked own;
  };

  void age(storage::Time now) REQUIRES(mutex_);

  Mutex mutex_;
  std::vector<Entry> entries_ GUARDED_BY(mutex_);
  storage::Time halved_at_ GUARDED_BY(mutex_);
};

/// The process's own, like its metrics.
[[nodiscard]] TopObjects& top_objects();

}  // namespace tessera::server
