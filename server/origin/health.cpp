#include "server/origin/health.hpp"

#include "storage/logging.hpp"

namespace tessera::server {

bool Health::healthy() const {
  const Lock lock(mutex_);
  return !fails_requests_ && !fails_probes_;
}

bool Health::admit(const config::HealthRules& rules, Time now) {
  const Lock lock(mutex_);
  if (fails_probes_) return false;
  if (!fails_requests_) return true;
  if (now < trial_at_) return false;
  back_off_ = std::min(2 * back_off_, rules.max_back_off);
  trial_at_ = now + back_off_;
  return true;
}

void Health::note_success(Time now) {
  const Lock lock(mutex_);
  failures_ = 0;
  fails_requests_ = false;
  announce("", now);
}

void Health::note_failure(const config::HealthRules& rules, std::string_view cause, Time now) {
  const Lock lock(mutex_);
  if (!fails_requests_ && ++failures_ >= rules.failures) {
    fails_requests_ = true;
    back_off_ = rules.back_off;
    trial_at_ = now + back_off_;
  }
  announce(cause, now);
}

void Health::note_probe(std::string_view problem, Time now) {
  const Lock lock(mutex_);
  // Only a recovery speaks for requests: a health path may pass all the while that they fail.
  if (fails_probes_ && problem.empty()) {
    failures_ = 0;
    fails_requests_ = false;
  }
  fails_probes_ = !problem.empty();
  announce(problem, now);
}

/// Logs a change, but no more than one fall a second.
void Health::announce(std::string_view cause, Time now) {
  const bool down = fails_requests_ || fails_probes_;
  if (down == announced_down_ || (down && (cause.empty() || now < quiet_until_))) return;
  announced_down_ = down;
  if (down) {
    quiet_until_ = now + std::chrono::seconds(1);
    spdlog::warn("origin {} is down: {}", origin_, cause);
  } else {
    spdlog::info("origin {} is healthy", origin_);
  }
}

}  // namespace tessera::server
