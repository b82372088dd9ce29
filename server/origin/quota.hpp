#pragma once

#include "config/settings.hpp"
#include "server/failure.hpp"
#include "server/io/task.hpp"

namespace tessera::server {

/// One origin's share of the connections. A permit to use one lasts as long as its response.
/// Thread-safe.
class Quota {
 public:
  using Permit = std::shared_ptr<Quota>;

  /// Fails with 503 when the queue is full, or the wait too long.
  [[nodiscard]] Task<Result<Permit>> acquire(const config::Settings& settings,
                                             const config::Origin& origin);

 private:
  void release();

  std::mutex mutex_;
  unsigned in_use_ = 0;
  unsigned waiting_ = 0;
  Signal released_;
};

}  // namespace tessera::server
