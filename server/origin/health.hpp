#pragma once

#include <chrono>
#include <string>
#include <string_view>

#include "config/route.hpp"
#include "policy/base/mutex.hpp"

namespace tessera::server {

/// Whether one origin should be asked, by its answers to requests and to probes. Thread-safe.
///
/// Failed requests in a row put it down. After a back-off one request may try it, and each trial
/// doubles the back-off until one succeeds. A failed probe puts it down too, with no trials, until
/// a probe passes.
class Health {
 public:
  using Time = std::chrono::steady_clock::time_point;

  explicit Health(std::string origin) : origin_(std::move(origin)) {}

  [[nodiscard]] bool healthy() const;

  /// Whether the caller should ask the origin now: it is healthy, or the caller is its trial.
  [[nodiscard]] bool admit(const config::HealthRules& rules, Time now);

  void note_success(Time now);
  void note_failure(const config::HealthRules& rules, std::string_view cause, Time now);

  /// `problem` is empty for a probe that passed.
  void note_probe(std::string_view problem, Time now);

 private:
  void announce(std::string_view cause, Time now) REQUIRES(mutex_);

  const std::string origin_;
  mutable Mutex mutex_;
  unsigned failures_ GUARDED_BY(mutex_) = 0;
  bool fails_requests_ GUARDED_BY(mutex_) = false;
  bool fails_probes_ GUARDED_BY(mutex_) = false;
  config::Duration back_off_ GUARDED_BY(mutex_){};
  Time trial_at_ GUARDED_BY(mutex_);
  bool announced_down_ GUARDED_BY(mutex_) = false;
  Time quiet_until_ GUARDED_BY(mutex_);
};

}  // namespace tessera::server
