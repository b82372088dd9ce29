#pragma once

#include "policy/placement/planner.hpp"
#include "policy/report/results.hpp"
#include "policy/sim/sweep.hpp"

namespace tessera::policy::sim {

/// Plans from the start of a trace, and times the rest of its requests against that plan.
struct Trial {
  /// Each a heuristic, a dynamic policy, or both as in `lgpb-fa+s3fifo`.
  std::vector<std::string> policies;
  std::vector<Capacity> capacities;
  std::vector<double> shares;  ///< Of the capacity, for the plan that is beside a dynamic policy.
  Seconds training{};
  CostTable costs;
  std::vector<double> parent_ratios;
  Options options;  ///< Of the dynamic policy, but for its capacity.
};

[[nodiscard]] tl::expected<Results, std::string> run_trial(const Library& library,
                                                           std::vector<ImageRequest> requests,
                                                           const Trial& trial,
                                                           const Progress& progress);

}  // namespace tessera::policy::sim
