#include "server/origin/quota.hpp"

#include <fmt/core.h>

#include "server/telemetry/metrics.hpp"

namespace tessera::server {

Task<Result<Quota::Permit>> Quota::acquire(const config::Settings& settings,
                                           const config::Origin& origin) {
  using Clock = std::chrono::steady_clock;
  const auto deadline = Clock::now() + settings.timeouts.origin;
  for (bool queued = false;; queued = true) {
    const auto epoch = released_.epoch();
    const auto left = std::chrono::ceil<config::Duration>(deadline - Clock::now());
    {
      const std::lock_guard lock(mutex_);
      waiting_ -= queued ? 1 : 0;
      if (in_use_ < settings.limits.origin_connections) {
        ++in_use_;
        co_return Permit(this, [](Quota* quota) { quota->release(); });
      }
      if (waiting_ >= settings.limits.origin_queue || left <= config::Duration::zero()) break;
      ++waiting_;
    }
    static_cast<void>(co_await released_.wait_for(epoch, left));
  }
  metrics::refused(metrics::Limit::origin_queue);
  co_return fail(503, fmt::format("too many requests are waiting for the origin {}", origin.name));
}

void Quota::release() {
  {
    const std::lock_guard lock(mutex_);
    --in_use_;
  }
  released_.notify();
}

}  // namespace tessera::server
