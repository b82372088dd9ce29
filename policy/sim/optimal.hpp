#pragma once

#include "policy/sim/replay.hpp"

namespace tessera::policy::sim {

/// The best that a cache could do if it knew the future and could serve and keep fractions: an
/// upper bound on efficiency, found by linear programming. Fractional counts are rounded. Fails on
/// a workload too large to solve.
[[nodiscard]] tl::expected<ReplayResult, std::string> solve_optimal(const Options& options,
                                                                    const Workload& workload);

}  // namespace tessera::policy::sim
