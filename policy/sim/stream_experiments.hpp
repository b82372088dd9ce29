#pragma once

#include "policy/report/results.hpp"
#include "policy/sim/replay.hpp"

// The experiments of the two papers on streams, on synthetic sessions. docs/streams.md has their
// workloads.
namespace tessera::policy::sim {

struct Experiment {
  std::uint64_t seed = 1;
  std::size_t sessions = 0;  ///< In each run; the first third are not counted.
};

/// `lru`, `ic`, `icc` and `lef` by memory size and by load, for whole sessions and early leavers.
[[nodiscard]] Results compare_memory_policies(const Experiment& experiment,
                                              const Progress& progress);

/// No copies, implicit and explicit tracking by disks, by skew and by the length of videos. Then
/// with mixed bit rates and with news, and with a home for every video as in the daemon.
[[nodiscard]] Results compare_trackings(const Experiment& experiment, const Progress& progress);

}  // namespace tessera::policy::sim
