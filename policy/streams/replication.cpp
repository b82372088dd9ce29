#include "policy/streams/replication.hpp"

#include <algorithm>
#include <cassert>
#include <numeric>

#include "policy/core/random.hpp"

namespace tessera::policy::streams {

std::vector<int> copies_by_popularity(std::span<const double> shares, int places) {
  assert(!shares.empty() && std::ssize(shares) <= places);
  std::vector<int> copies;
  copies.reserve(shares.size());
  for (const double share : shares) copies.push_back(std::max(1, static_cast<int>(share * places)));
  int spare = places - std::reduce(copies.begin(), copies.end());
  while (spare < 0) {
    for (auto count = copies.rbegin(); count != copies.rend() && spare < 0; ++count) {
      if (*count == 1) continue;
      --*count;
      ++spare;
    }
  }
  for (int rank = 0; rank < spare; ++rank) ++copies[rank % copies.size()];
  return copies;
}

std::vector<int> uniform_copies(int videos, int places) {
  assert(videos > 0 && videos <= places);
  std::vector<int> copies(videos, places / videos);
  std::fill_n(copies.begin(), places % videos, places / videos + 1);
  return copies;
}

int typical_streams(std::span<const double> shares, std::span<const int> copies,
                    const StreamLimits& limits) {
  constexpr double kAdmittedShare = 0.95;
  constexpr int kDraws = 200'000;
  const int most = static_cast<int>(limits.streams_in_all / kAdmittedShare) + 1;
  const int trials = std::clamp(kDraws / most, 1, 1000);
  std::vector<int> first_group(copies.size());
  std::exclusive_scan(copies.begin(), copies.end(), first_group.begin(), 0);
  const Weighted popularity(shares);
  Random random(1);

  std::vector<double> admitted(most);  // Of the first n + 1 requests, summed over the trials.
  for (int trial = 0; trial < trials; ++trial) {
    std::vector<int> loads(limits.groups);
    int carried = 0;
    for (double& sum : admitted) {
      const std::size_t video = popularity.draw(random);
      int* least = &loads[first_group[video] % limits.groups];
      for (int copy = 1; copy < copies[video]; ++copy) {
        int& load = loads[(first_group[video] + copy) % limits.groups];
        if (load < *least) least = &load;
      }
      if (*least < limits.streams_per_group && carried < limits.streams_in_all) {
        ++*least;
        ++carried;
      }
      sum += carried;
    }
  }
  int streams = 0;
  while (streams < most && admitted[streams] >= kAdmittedShare * trials * (streams + 1)) ++streams;
  return streams;
}

}  // namespace tessera::policy::streams
