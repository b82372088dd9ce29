#include "server/origin/quota.hpp"

#include "server/telemetry/metrics.hpp"

namespace tessera::server {

Task<Result<Quota::Permit>> Quota::acquire(const config::Settings& settings) {
  bool granted = false;
  std::shared_ptr<Signal> turn;
  {
    const Lock lock(mutex_);
    limit_ = settings.limits.origin_connections;
    grant_locked();
    granted = in_use_ < limit_;
    if (granted) {
      ++in_use_;
    } else if (waiting_.size() < settings.limits.origin_queue) {
      turn = waiting_.emplace_back(std::make_shared<Signal>());
    }
  }
  if (turn) {
    static_cast<void>(co_await turn->wait_for(0, settings.timeouts.origin));
    const Lock lock(mutex_);
    granted = std::erase(waiting_, turn) == 0;
  }
  if (granted) co_return Permit(this, [](Quota* quota) { quota->release(); });
  metrics::refused(metrics::Limit::origin_queue);
  co_return fail(503, "too many requests are waiting for the origin");
}

bool Quota::is_awaited() {
  const Lock lock(mutex_);
  return !waiting_.empty();
}

void Quota::release() {
  const Lock lock(mutex_);
  --in_use_;
  grant_locked();
}

void Quota::grant_locked() {
  for (; in_use_ < limit_ && !waiting_.empty(); waiting_.pop_front()) {
    ++in_use_;
    waiting_.front()->notify();
  }
}

}  // namespace tessera::server
