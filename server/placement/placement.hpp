#pragma once

#include <memory>

#include "config/placement.hpp"
#include "server/base/failure.hpp"
#include "server/base/task.hpp"
#include "server/telemetry/exposition.hpp"

namespace tessera::server {

class Proxy;

/// Keeps a plan in force: makes or loads it on schedule, pins it, and brings in what is missing.
/// Has a thread to plan on and a loop to fetch on. Thread-safe.
class Placement {
 public:
  /// Throws std::runtime_error if `settings` name a plan or costs that cannot be read.
  static void check(const config::Placement& settings);

  /// Pins the plan file, or else the plan from before the restart.
  explicit Placement(Proxy& proxy);
  ~Placement();

  /// Plans now, and gives a summary in JSON once the plan is pinned. A failure changes nothing.
  [[nodiscard]] Task<Result<std::string>> refresh();

  /// Pins the plan again under the proxy's new settings.
  void follow_settings();

  [[nodiscard]] metrics::PlanStats stats() const;

  /// Ends the threads. Coroutines still suspended are never resumed or destroyed.
  void stop();

 private:
  class State;
  std::unique_ptr<State> state_;
};

}  // namespace tessera::server
