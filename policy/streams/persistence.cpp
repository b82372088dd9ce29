#include "policy/streams/persistence.hpp"

#include <algorithm>

namespace tessera::policy::streams {
namespace {

/// One block in this many may be read in vain.
constexpr unsigned kBlocksPerWaste = 20;

/// Most first requests are a look at a poster or an index, and say nothing of those who play.
constexpr unsigned kShortestRun = 2;

/// A run with too few arrivals of its own is judged with this many shorter ones.
constexpr unsigned kRunsPooled = 2;

}  // namespace

unsigned Persistence::blocks_ahead(unsigned run, unsigned most) const {
  if (run < kShortestRun) return 0;
  unsigned blocks = 0;
  for (double reached = 1; blocks < most; ++blocks) {
    reached *= chance(run + blocks, blocks <= kRunsPooled ? 1 : 0);
    if (reached < 1 - 1.0 / kBlocksPerWaste) break;
  }
  // A long run has paid for what is wasted at its end, whatever others do.
  return std::max(blocks, std::min(most, run / kBlocksPerWaste));
}

void Persistence::age() {
  for (Counts& counts : counts_) {
    // Rounding would soon count for more than the evidence.
    if (counts.arrived < 8UL * kBlocksPerWaste) continue;
    counts.arrived -= counts.arrived / 2;
    counts.went_on -= counts.went_on / 2;
  }
}

double Persistence::chance(unsigned run, unsigned pending) const {
  const unsigned last = std::min(run, kLongestRun);
  const bool is_known = counts_[last].arrived > kBlocksPerWaste;
  double arrived = 0;
  double went_on = 0;
  for (unsigned each = is_known ? last : std::max(last, kShortestRun + kRunsPooled) - kRunsPooled;
       each <= last; ++each) {
    arrived += static_cast<double>(counts_[each].arrived);
    went_on += static_cast<double>(counts_[each].went_on);
  }
  // With no evidence, a viewer is expected to go on.
  return (went_on + 1) / (std::max(arrived - pending, went_on) + 1);
}

}  // namespace tessera::policy::streams
