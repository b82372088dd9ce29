#include <gmock/gmock.h>

#include <cstdio>
#include <fstream>
#include <iterator>

#include "policy/core/hash.hpp"
#include "policy/core/random.hpp"
#include "policy/streams/loss.hpp"
#include "policy/streams/replication.hpp"

namespace tessera::policy::streams {
namespace {

using testing::ElementsAre;

constexpr double kTwoMegabits = 250'000;

/// Scaled to 2 Mbit/s at 24 frames a second. Empty if the reference data is absent.
std::vector<double> reference_frames(const std::string& name) {
  std::ifstream file(TESSERA_SOURCE_DIR "/../shared/data/frames/" + name + ".txt");
  std::vector<double> frames(std::istream_iterator<double>(file), {});
  const double total = std::accumulate(frames.begin(), frames.end(), 0.0);
  for (double& frame : frames)
    frame *= kTwoMegabits / 24 * static_cast<double>(frames.size()) / total;
  return frames;
}

std::vector<double> lognormal_blocks(double median, double sigma) {
  Random random(3);
  std::vector<double> blocks(2000);
  for (double& block : blocks) block = median * random.lognormal(sigma);
  return blocks;
}

/// Draws rounds in which each of `videos` plays `each` times, and compares the share of bytes lost
/// with the estimate, at the bandwidth where that is 1e-4.
void expect_estimate_near_sample(const std::vector<std::vector<double>>& videos, int each) {
  Demand load;
  for (const auto& blocks : videos) load += Demand::of_blocks(blocks, 0) * each;
  double bytes = load.mean_rate() * kRoundLength.count();
  while (load.loss(bytes) > 1e-4) bytes *= 1.001;

  std::uint64_t state = 0;
  double lost = 0, total = 0;
  for (int round = 0; round < 200'000; ++round) {
    double sum = 0;
    for (const auto& blocks : videos) {
      for (int i = 0; i < each; ++i) sum += blocks[mix(++state) % blocks.size()];
    }
    total += sum;
    lost += std::max(sum - bytes, 0.0);
  }
  const double ratio = load.loss(bytes) / (lost / total);
  std::printf("estimated %.3g, sampled %.3g\n", load.loss(bytes), lost / total);
  EXPECT_GT(ratio, 0.5);
  EXPECT_LT(ratio, 2);
}

TEST(Loss, GivesTheReferenceCapacities) {
  for (const auto& [name, statistical, peak] : {std::tuple{"soccer", 15, 8},
                                                {"formula1", 15, 7},
                                                {"star-wars-iv", 14, 4},
                                                {"jurassic-park", 13, 6},
                                                {"silence-of-the-lambs", 9, 3}}) {
    const auto frames = reference_frames(name);
    if (frames.empty()) GTEST_SKIP() << "the reference frame traces are absent";
    const Demand video = Demand::of_frames(frames, 24);
    EXPECT_EQ(statistical_capacity(video, {}), statistical) << name;
    EXPECT_EQ(peak_capacity(video, {}), peak) << name;
  }
}

TEST(Loss, IsWithinAFactorOfTwoOfASampleOfFilms) {
  for (const char* name : {"soccer", "silence-of-the-lambs"}) {
    const auto frames = reference_frames(name);
    if (frames.empty()) GTEST_SKIP() << "the reference frame traces are absent";
    std::vector<double> blocks(frames.size() / 6);
    for (std::size_t i = 0; i < blocks.size() * 6; ++i) blocks[i / 6] += frames[i];
    expect_estimate_near_sample({blocks}, 14);
  }
}

TEST(Loss, IsWithinAFactorOfTwoOfASampleOfUnlikeVideos) {
  expect_estimate_near_sample(
      {lognormal_blocks(60'000, 0.4), lognormal_blocks(200'000, 0.2), lognormal_blocks(4000, 0.6)},
      5);
}

TEST(Loss, FollowsTheFormulaFromAudioToAFullLink) {
  // Blocks of one or three units, equally likely, have mu(s) = 2s + log cosh s in closed form.
  for (const auto& [unit, streams] : {std::pair{1e3, 12}, {1e5, 40}, {1e6, 20'000}}) {
    const Demand load = Demand::of_blocks(std::array{unit, 3 * unit}, 0) * streams;
    for (double deviations = 1.5; deviations < 3.2; deviations += 0.07) {
      const double tilted = deviations / std::sqrt(streams);
      const double s = std::atanh(tilted);
      const double variance = streams * (1 - tilted * tilted);
      const double exact = std::exp(streams * (std::log(std::cosh(s)) - s * tilted)) /
                           (2 * streams * s * s * std::sqrt(2 * std::numbers::pi * variance));
      EXPECT_NEAR(load.loss(unit * streams * (2 + tilted)) / exact, 1, 0.08)
          << streams << ' ' << deviations;
    }
  }
}

TEST(Loss, IsNothingIfPeaksFitAndEverythingIfMeansDoNot) {
  const Demand load = Demand::of_blocks(std::array{100.0, 300.0}, 0) * 4;
  EXPECT_EQ(load.loss(1200), 0);
  EXPECT_GT(load.loss(1199), 0);
  EXPECT_EQ(load.loss(800), 1);
  EXPECT_EQ(Demand().loss(0), 0);
}

TEST(Loss, ForgetsStreamsThatLeft) {
  const Demand small = Demand::of_blocks(lognormal_blocks(4000, 0.3), 0);
  const Demand large = Demand::of_blocks(lognormal_blocks(3e6, 0.6), 0);
  Demand load = small * 10;
  const double before = load.loss(55'000);
  for (int i = 0; i < 1000; ++i) load += large;
  for (int i = 0; i < 1000; ++i) load -= large;
  EXPECT_NEAR(load.loss(55'000) / before, 1, 1e-3);
}

TEST(Loss, SpreadsSegmentsOverTheirRounds) {
  const Demand video =
      Demand::of_samples(std::array{Sample{Seconds(4), 4000}, Sample{Seconds(2), 8000}});
  EXPECT_DOUBLE_EQ(video.mean_rate(), 2000);
  EXPECT_DOUBLE_EQ(video.peak_rate(), 4000);
  EXPECT_EQ(video.loss(1000), 0);
}

TEST(Capacity, PaysTheRotationOnEveryStripedDisk) {
  // n streams fit while n * 62500 <= stripe * 8.5e6 * (0.232 - n * 0.005).
  const Demand video = Demand::of_rate(kTwoMegabits);
  EXPECT_EQ(statistical_capacity(video, {}), 18);
  EXPECT_EQ(statistical_capacity(video, {.groups = 4}), 72);
  EXPECT_EQ(statistical_capacity(video, {.stripe = 4}), 33);
  EXPECT_EQ(peak_capacity(video, {.stripe = 4}), 33);
  EXPECT_EQ(statistical_capacity(video, {.groups = 4, .link_rate = 50 * kTwoMegabits}), 50);
  EXPECT_EQ(peak_capacity(video, {.groups = 4, .link_rate = 50 * kTwoMegabits}), 50);
}

TEST(Replication, MatchesCopiesToPopularity) {
  EXPECT_THAT(copies_by_popularity(std::array{0.55, 0.28, 0.17}, 10), ElementsAre(6, 3, 1));
  EXPECT_THAT(copies_by_popularity(std::array{0.6, 0.37, 0.01, 0.01, 0.01}, 6),
              ElementsAre(2, 1, 1, 1, 1));
  EXPECT_THAT(uniform_copies(3, 10), ElementsAre(4, 3, 3));
}

TEST(Replication, ByPopularityCarriesNearlyThreeTimesTheStreams) {
  const auto shares = zipf_shares(10, 1);
  const StreamLimits array{100, 14, 1400};
  const int uniform = typical_streams(shares, uniform_copies(10, 100), array);
  // The first video, with 34% of the requests, has room for 140: 5% are refused at 480.
  EXPECT_NEAR(uniform, 480, 10);
  EXPECT_GT(typical_streams(shares, copies_by_popularity(shares, 100), array), 2.7 * uniform);
}

}  // namespace
}  // namespace tessera::policy::streams
