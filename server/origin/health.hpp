#pragma once

#include <chrono>
#include <mutex>
#include <string>
#include <string_view>

#include "config/route.hpp"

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
  void announce(std::string_view cause, Time now);

  const std::string origin_;
  mutable std::mutex mutex_;
  unsigned failures_ = 0;
  bool fails_requests_ = false;
  bool fails_probes_ = false;
  config::Duration back_off_{};
  Time trial_at_;
  bool announced_down_ = false;
  Time quiet_until_;
};

}  // namespace tessera::server
