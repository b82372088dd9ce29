#pragma once

#include <cstdint>
#include <functional>
#include <limits>
#include <map>
#include <set>
#include <unordered_map>

#include "policy/policy.hpp"

namespace tessera::policy::streams {

/// Explicit tracking: each video's request rate, as an exponentially weighted mean. It is brought
/// up to date at each request, not once a time slot, so that no request pays for all videos.
class RequestRates {
 public:
  /// Beyond this many videos, the least requested is forgotten.
  static constexpr std::size_t kMostVideos = 16384;

  /// A request's weight falls by a factor e in `ageing`.
  explicit RequestRates(Seconds ageing) : ageing_(ageing) {}

  void count(Seconds now, std::uint64_t video);

  /// Orders videos by their rate. Lowest for an unknown one.
  [[nodiscard]] double score(std::uint64_t video) const;

  /// How many of `places` copies each video is due: its share of the requests, rounded down, and
  /// what is left over one each to the most requested. Those due none are left out.
  [[nodiscard]] std::map<std::uint64_t, std::size_t> targets(std::size_t places) const;

 private:
  static constexpr double kNever = -std::numeric_limits<double>::infinity();

  // A score is the log of the sum of exp(time / ageing) over requests, so it need not be aged.
  Seconds ageing_;
  std::unordered_map<std::uint64_t, double> scores_;
  std::set<std::pair<double, std::uint64_t>, std::greater<>> ranking_;
  double total_ = kNever;
};

}  // namespace tessera::policy::streams
