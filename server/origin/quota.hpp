#pragma once

#include <deque>

#include "config/settings.hpp"
#include "policy/base/mutex.hpp"
#include "server/base/failure.hpp"
#include "server/base/task.hpp"

namespace tessera::server {

/// One origin's share of the connections. A permit to use one lasts as long as its response.
/// First come, first served. Thread-safe.
class Quota {
 public:
  using Permit = std::shared_ptr<Quota>;

  /// Fails with 503 when the queue is full, or the wait too long.
  [[nodiscard]] Task<Result<Permit>> acquire(const config::Settings& settings);

  [[nodiscard]] bool is_awaited();

 private:
  void release();
  void grant_locked() REQUIRES(mutex_);

  Mutex mutex_;
  unsigned in_use_ GUARDED_BY(mutex_) = 0;
  unsigned limit_ GUARDED_BY(mutex_) = 0;
  std::deque<std::shared_ptr<Signal>> waiting_
      GUARDED_BY(mutex_);  ///< Whoever is taken off it has a permit.
};

}  // namespace tessera::server
