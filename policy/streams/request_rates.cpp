#include "policy/streams/request_rates.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

namespace tessera::policy::streams {
namespace {

/// log(exp(a) + exp(b))
double add_logs(double a, double b) {
  return std::max(a, b) + std::log1p(std::exp(-std::abs(a - b)));
}

}  // namespace

void RequestRates::count(Seconds now, std::uint64_t video) {
  double& score = scores_.try_emplace(video, kNever).first->second;
  ranking_.erase({score, video});
  score = add_logs(score, now / ageing_);
  total_ = add_logs(total_, now / ageing_);
  ranking_.emplace(score, video);
  if (scores_.size() <= kMostVideos) return;
  scores_.erase(ranking_.rbegin()->second);
  ranking_.erase(std::prev(ranking_.end()));
}

double RequestRates::score(std::uint64_t video) const {
  const auto found = scores_.find(video);
  if (found == scores_.end()) return kNever;
  return found->second;
}

std::map<std::uint64_t, std::size_t> RequestRates::targets(std::size_t places) const {
  std::vector<std::pair<std::uint64_t, std::size_t>> leaders;
  std::size_t left = places;
  for (const auto& [score, video] : ranking_) {
    if (leaders.size() == places) break;
    const double due = std::exp(score - total_) * static_cast<double>(places);
    leaders.emplace_back(video, std::min(static_cast<std::size_t>(due), left));
    left -= leaders.back().second;
  }
  std::map<std::uint64_t, std::size_t> targets;
  for (std::size_t rank = 0; rank < leaders.size(); ++rank) {
    const auto [video, copies] = leaders[rank];
    if (copies > 0 || rank < left) targets[video] = copies + (rank < left ? 1 : 0);
  }
  return targets;
}

}  // namespace tessera::policy::streams
