#include "policy/streams/request_rates.hpp"

#include <algorithm>
#include <cmath>
#include <functional>

namespace tessera::policy::streams {

void RequestRates::count(Seconds now, std::uint64_t video) {
  now_ = std::max(now_, now);
  if (estimates_.size() == kMostVideos && !estimates_.contains(video)) forget_least_requested();
  const double before = rate(video);
  Seconds ageing = longest_ageing_;
  if (before * ageing.count() > kRequestsRemembered) {
    ageing = std::max(Seconds(kRequestsRemembered / before), longest_ageing_ * kShortestAgeing);
  }
  estimates_[video] = {before + 1 / ageing.count(), now_, ageing};
}

double RequestRates::rate(std::uint64_t video) const {
  const auto found = estimates_.find(video);
  return found == estimates_.end() ? 0 : aged(found->second);
}

std::map<std::uint64_t, std::size_t> RequestRates::targets(std::size_t places) const {
  std::vector<Rated> ranking = all_rates();
  double total = 0;
  for (const auto& [value, video] : ranking) total += value;
  const auto last = ranking.begin() + static_cast<std::ptrdiff_t>(std::min(places, ranking.size()));
  std::ranges::nth_element(ranking, last, std::greater());
  ranking.erase(last, ranking.end());
  std::ranges::sort(ranking, std::greater());

  std::map<std::uint64_t, std::size_t> targets;
  std::size_t left = places;
  for (const auto& [value, video] : ranking) {
    const double due = value / total * static_cast<double>(places);
    const std::size_t copies = std::min(static_cast<std::size_t>(due), left);
    if (copies > 0) targets[video] = copies;
    left -= copies;
  }
  for (std::size_t rank = 0; rank < std::min(left, ranking.size()); ++rank) {
    ++targets[ranking[rank].second];
  }
  return targets;
}

double RequestRates::aged(const Estimate& estimate) const {
  return estimate.rate * std::exp((estimate.time - now_) / estimate.ageing);
}

std::vector<RequestRates::Rated> RequestRates::all_rates() const {
  std::vector<Rated> rates;
  rates.reserve(estimates_.size());
  for (const auto& [video, estimate] : estimates_) rates.emplace_back(aged(estimate), video);
  return rates;
}

void RequestRates::forget_least_requested() {
  std::vector<Rated> rates = all_rates();
  const auto kept = rates.begin() + kMostVideos / 8;
  std::ranges::nth_element(rates, kept);
  for (auto each = rates.begin(); each != kept; ++each) estimates_.erase(each->second);
}

}  // namespace tessera::policy::streams
