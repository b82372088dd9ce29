#pragma once

#include <cstdint>
#include <map>
#include <unordered_map>
#include <vector>

#include "policy/policy.hpp"

namespace tessera::policy::streams {

/// Explicit tracking: each video's request rate, as an exponentially weighted mean. It is brought
/// up to date at each request, not once a time slot, so that no request pays for all videos.
///
/// Each video has an ageing time of its own, in which its rate falls by a factor e: the time that
/// `kRequestsRemembered` requests take at that rate. So a clip in sudden demand rises and fades
/// within minutes, while a seldom requested video is judged over long enough to tell it from noise.
class RequestRates {
 public:
  /// Beyond this many videos, the least requested eighth are forgotten.
  static constexpr std::size_t kMostVideos = 16384;
  /// Fewer follow news more closely, but rank a steady catalogue worse.
  static constexpr double kRequestsRemembered = 15;
  /// The shortest ageing time over the longest, so that a brief lull does not erase a hot video.
  static constexpr double kShortestAgeing = 1.0 / 16;

  explicit RequestRates(Seconds longest_ageing) : longest_ageing_(longest_ageing) {}

  /// A time before an earlier call's is taken as that call's.
  void count(Seconds now, std::uint64_t video);

  /// Requests a second, as of the latest `count` of any video. 0 for an unknown one.
  [[nodiscard]] double rate(std::uint64_t video) const;

  /// How many of `places` copies each video is due: its share of the requests, rounded down, and
  /// what is left over one each to the most requested. Those due none are left out. Looks at every
  /// video.
  [[nodiscard]] std::map<std::uint64_t, std::size_t> targets(std::size_t places) const;

 private:
  struct Estimate {
    double rate = 0;  ///< At `time`.
    Seconds time{};
    Seconds ageing{};
  };
  using Rated = std::pair<double, std::uint64_t>;

  [[nodiscard]] double aged(const Estimate& estimate) const;
  /// Every video after its rate, in no order.
  [[nodiscard]] std::vector<Rated> all_rates() const;
  void forget_least_requested();

  Seconds longest_ageing_;
  Seconds now_{};
  std::unordered_map<std::uint64_t, Estimate> estimates_;
};

}  // namespace tessera::policy::streams
