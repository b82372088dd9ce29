#include "policy/streams/persistence.hpp"

#include <algorithm>

namespace tessera::policy::streams {
namespace {

/// One block in this many may be read in vain.
constexpr unsigned kBlocksPerWaste = 22;

/// Keeps that allowance for the viewers who are likely to need it.
constexpr double kLeastChance = 0.9;

/// More than `kBlocksPerWaste`, since this comes on top of what short runs may waste.
constexpr unsigned kOwnBlocksPerWaste = 30;

/// In a smaller count, rounding would soon weigh more than the evidence.
constexpr unsigned kLeastAged = 8 * kBlocksPerWaste;

/// Most first requests are a look at a poster or an index, and say nothing of those who play.
constexpr unsigned kShortestRun = 2;

/// A run with too few arrivals of its own is judged with this many shorter ones.
constexpr unsigned kRunsPooled = 2;

}  // namespace

unsigned Persistence::blocks_ahead(unsigned run, unsigned most) const {
  if (run < kShortestRun) return 0;
  const std::int64_t room = std::max<std::int64_t>(played_ / kBlocksPerWaste, most + 1) - at_stake_;
  unsigned blocks = 0;
  for (double reached = 1; blocks < most && blocks < room; ++blocks) {
    reached *= chance(run + blocks);
    if (reached < kLeastChance) break;
  }
  // A long run has paid for what is wasted at its end, whatever others do.
  return std::max(blocks, std::min(most, run / kOwnBlocksPerWaste));
}

Persistence::Stake Persistence::note_arrival(unsigned run, unsigned most) {
  const Stake stake{run, blocks_ahead(run, most)};
  ++slot(run).arrived;
  ++played_;
  at_stake_ += stake.blocks;
  return stake;
}

void Persistence::note_going_on(Stake stake) {
  ++slot(stake.run).went_on;
  at_stake_ -= stake.blocks;
}

void Persistence::age() {
  if (played_ >= kLeastAged) {
    played_ -= played_ / 2;
    at_stake_ -= at_stake_ / 2;
  }
  for (Counts& counts : counts_) {
    if (counts.arrived < kLeastAged) continue;
    counts.arrived -= counts.arrived / 2;
    counts.went_on -= counts.went_on / 2;
  }
}

double Persistence::chance(unsigned run) const {
  const unsigned last = std::min(run, kLongestRun);
  const bool is_known = counts_[last].arrived >= kBlocksPerWaste;
  double arrived = 0;
  double went_on = 0;
  for (unsigned each = is_known ? last : std::max(last, kShortestRun + kRunsPooled) - kRunsPooled;
       each <= last; ++each) {
    arrived += static_cast<double>(counts_[each].arrived);
    went_on += static_cast<double>(counts_[each].went_on);
  }
  // With no evidence, a viewer is expected to go on.
  return (went_on + 1) / (std::max(arrived, went_on) + 1);
}

}  // namespace tessera::policy::streams
