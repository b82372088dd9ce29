#pragma once

#include <stop_token>

#include "policy/placement/plan.hpp"
#include "policy/report/results.hpp"
#include "server/placement/classifier.hpp"

// From logs to a plan, for `tessera plan` and for the daemon.
namespace tessera::server {

struct PlanOrder {
  std::vector<std::string> logs;
  policy::Seconds since = policy::Seconds::min();  ///< Earlier lines are skipped.
  Classifier::Rules rules;
  policy::CostTable costs;
  std::string heuristic;
  policy::Budget budget;
};

struct Planned {
  policy::Plan plan;
  policy::Scan scan;
  std::uint64_t used = 0;  ///< Lines.
  std::uint64_t objects = 0;
};

/// Blocks. Fails if a log cannot be read, if no line is of use, or on being stopped.
[[nodiscard]] tl::expected<Planned, std::string> plan_from_logs(const PlanOrder& order,
                                                                const std::stop_token& stop = {});

/// The figures that both the command and the admin route answer with.
[[nodiscard]] policy::Row summary_of(const Planned& planned);

/// `log` and its rotated files, `log.1`, `log-20260101.gz` and the like, that were written to in
/// the last `window`.
[[nodiscard]] std::vector<std::string> recent_logs(const std::filesystem::path& log,
                                                   config::Duration window);

}  // namespace tessera::server
