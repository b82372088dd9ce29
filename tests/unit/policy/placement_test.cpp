#include <gtest/gtest.h>

#include <map>
#include <numeric>
#include <random>

#include "policy/placement/pinning.hpp"
#include "policy/placement/planner.hpp"

namespace tessera::policy {
namespace {

TEST(Planner, GainsMostOfWhatExhaustiveSearchDoes) {
  double worst = 1;
  double sum = 0;
  constexpr int kCases = 40;
  for (unsigned seed = 0; seed < kCases; ++seed) {
    std::mt19937 random(seed);
    Library library;
    RequestCounts request_counts;
    for (const std::string name : {"a", "b", "c"}) {
      const ImageId image = library.add_image(name, 0);
      for (const int width : {100, 240, 500}) {
        const RungId rung = library.add_rung(std::to_string(width), {.width = width});
        request_counts.add({{}, image, rung, (60 + random() % 40) * width, 1 + random() % 20});
      }
    }
    const CostTable costs;
    const Ladders ladders(library, request_counts, costs, {1});
    const std::uint64_t capacity = 60'000 + random() % 80'000;

    const double uncached = expected_ms(ladders, {});
    double best = uncached;
    for (unsigned subset = 0; subset < 1U << 9; ++subset) {
      std::vector<Placed> placed;
      std::uint64_t bytes = 0;
      for (unsigned bit = 0; bit < 9; ++bit) {
        if ((subset >> bit & 1U) == 0) continue;
        placed.push_back({bit / 3, false, ladders.of(bit / 3)[bit % 3]});
        bytes += placed.back().step.bytes;
      }
      if (bytes <= capacity) best = std::min(best, expected_ms(ladders, placed));
    }
    const double greedy = expected_ms(ladders, place("lgpb", ladders, {0, capacity}));
    ASSERT_GE(greedy, best - 1e-9) << seed;
    worst = std::min(worst, (uncached - greedy) / (uncached - best));
    sum += (uncached - greedy) / (uncached - best);
  }
  // Only a few entries fit, which is where filling in rank order does worst.
  EXPECT_NEAR(sum / kCases, 0.88, 0.005);
  EXPECT_NEAR(worst, 0.61, 0.005);
}

TEST(RequestCounts, FindsTheHalvesOfAPeriodFromLinesInAnyOrder) {
  std::vector<int> hours(1000);
  std::iota(hours.begin(), hours.end(), 400'000);
  std::shuffle(hours.begin(), hours.end(), std::mt19937(1));
  RequestCounts request_counts;
  for (const int hour : hours) request_counts.add({std::chrono::hours(hour)});
  const RequestCounts::Count& count = request_counts.of(0).front();
  EXPECT_EQ(RequestCounts::total(count), 1000);
  EXPECT_NEAR(request_counts.early(count), 500, 250);
}

TEST(Pinning, KeepsItsBooksAndEvictsNoPinWhateverHappens) {
  for (const std::string_view name : policy_names()) {
    constexpr std::uint64_t kCapacity = 4000;
    Pinning policy(make_policy(name, {.capacity = kCapacity}), kCapacity);
    policy.set_share(1, {});
    std::map<ChunkId, std::uint64_t> held;
    std::mt19937_64 random(3);
    for (int step = 0; step < 3000; ++step) {
      const ChunkId id{random() % 60, 0};
      const Chunk chunk{0, 50 + id.object * 3};
      const Request request{Seconds(step), id.object, {&chunk, 1}};
      std::vector<ChunkId> evicted;
      const auto action = random() % 10;
      if (action == 0 && id.object < 20) {
        policy.pin(id);
      } else if (action == 1) {
        policy.unpin(id, request.time);
      } else if (action == 2) {
        policy.erase(id);
        held.erase(id);
      } else {
        const bool served = policy.decide(request).serve;
        policy.record(request);
        if (served && policy.admit(request, chunk, evicted)) held[id] = chunk.bytes;
        ASSERT_TRUE(!policy.is_pinned(id) || policy.contains(id)) << name;
      }
      for (const ChunkId victim : evicted) {
        ASSERT_FALSE(policy.is_pinned(victim)) << name;
        ASSERT_EQ(held.erase(victim), 1U) << name;
      }
      std::uint64_t bytes = 0;
      for (const auto& [each, size] : held) bytes += size;
      ASSERT_EQ(policy.used_bytes(), bytes) << name;
      ASSERT_LE(bytes, kCapacity) << name;
    }
    ASSERT_GT(policy.pinned_bytes(), 400U) << name;
    const std::uint64_t used = policy.used_bytes();
    policy.set_share(0.1, Seconds(3000));
    EXPECT_LE(policy.pinned_bytes(), 400U) << name;
    EXPECT_EQ(policy.used_bytes(), used) << name;
  }
}

}  // namespace
}  // namespace tessera::policy
