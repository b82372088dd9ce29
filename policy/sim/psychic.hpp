#pragma once

#include "policy/sim/replay.hpp"

namespace tessera::policy::sim {

/// Cafe's costs with the true future in place of its estimates. The policy must be shown exactly
/// the requests of `workload`, in order.
[[nodiscard]] std::unique_ptr<Policy> make_psychic(Options options, const Workload& workload);

}  // namespace tessera::policy::sim
