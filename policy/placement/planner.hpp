#pragma once

#include <array>

#include "policy/placement/ladders.hpp"

namespace tessera::policy {

/// docs/placement.md says how each ranks.
inline constexpr std::array<std::string_view, 5> kHeuristicNames{"lr", "mr", "mrpb", "lgpb",
                                                                 "lgpb-fa"};

struct Budget {
  std::uint64_t memory = 0;
  std::uint64_t disk = 0;
  std::uint64_t entry_overhead = 0;  ///< What an entry takes beyond its bytes.

  /// The paper's: a hundredth of `capacity` is memory.
  [[nodiscard]] static Budget of(std::uint64_t capacity) {
    return {capacity / 100, capacity - capacity / 100};
  }
};

struct Placed {
  ImageId image = 0;
  bool in_memory = false;
  Step step;
};

/// Ranks sizes by a heuristic, then fills memory and disk in that order, skipping what does not
/// fit. `heuristic` is one of `kHeuristicNames`.
[[nodiscard]] std::vector<Placed> place(std::string_view heuristic, const Ladders& ladders,
                                        const Budget& budget);

/// The mean time of the requests that were planned from, if only `placed` is cached.
[[nodiscard]] double expected_ms(const Ladders& ladders, std::span<const Placed> placed);

}  // namespace tessera::policy
