#pragma once

#include <span>
#include <vector>

namespace tessera::policy::streams {

// Copies for a catalogue whose popularity is known: `shares` of the requests, which sum to 1 and
// do not rise. There are at least as many places for a copy as videos.

/// Each video gets its share of `places` rounded down, and at least one. The least popular give up
/// any excess, and the most popular take any rest.
[[nodiscard]] std::vector<int> copies_by_popularity(std::span<const double> shares, int places);

/// Each video gets an equal share of `places`, as near as can be.
[[nodiscard]] std::vector<int> uniform_copies(int videos, int places);

struct StreamLimits {
  int groups = 1;
  int streams_per_group = 0;
  int streams_in_all = 0;  ///< At most all the groups'.
};

/// The most simultaneous requests of which 95% are admitted, by seeded sampling. Copies, at most
/// one for each group, are dealt to the groups in turn; a request takes its least loaded one.
[[nodiscard]] int typical_streams(std::span<const double> shares, std::span<const int> copies,
                                  const StreamLimits& limits);

}  // namespace tessera::policy::streams
