#pragma once

#include <algorithm>
#include <chrono>

namespace tessera::server {

/// A token bucket held as one time: when it will be full again. It starts full.
class TokenBucket {
 public:
  using Time = std::chrono::steady_clock::time_point;

  /// Takes a token, if there is one, from a bucket of `burst` that gains one every `interval`.
  [[nodiscard]] bool take(Time now, std::chrono::nanoseconds interval, unsigned burst) {
    const Time full_at = std::max(full_at_, now) + interval;
    if (full_at - now > interval * burst) return false;
    full_at_ = full_at;
    return true;
  }

  [[nodiscard]] bool is_full(Time now) const { return full_at_ <= now; }

 private:
  Time full_at_;
};

}  // namespace tessera::server
