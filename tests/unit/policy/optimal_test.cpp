#include "policy/sim/optimal.hpp"

#include <gtest/gtest.h>

#include <bit>
#include <map>
#include <random>

#include "policy/core/costs.hpp"

namespace tessera::policy::sim {
namespace {

constexpr unsigned kObjects = 3;
constexpr unsigned kChunksEach = 2;

/// The least cost of `events`, whose chunks are one byte, over every sequence of contents.
double least_cost(const std::vector<Event>& events, int capacity, const Costs& costs) {
  std::map<unsigned, double> by_contents{{0, 0}};
  for (const Event& event : events) {
    const unsigned wanted = ((1U << event.bytes()) - 1)
                            << (event.object * kChunksEach + event.first);
    std::map<unsigned, double> next = by_contents;
    for (auto& [contents, cost] : next) cost += costs.redirect * std::popcount(wanted);
    for (const auto& [before, cost] : by_contents) {
      for (unsigned after = 0; after < 1U << kObjects * kChunksEach; ++after) {
        if ((after & wanted) != wanted || (after & ~(before | wanted)) != 0) continue;
        if (std::popcount(after) > capacity) continue;
        const double total = cost + costs.fill * std::popcount(wanted & ~before);
        double& least = next.try_emplace(after, total).first->second;
        least = std::min(least, total);
      }
    }
    by_contents = next;
  }
  return std::ranges::min_element(by_contents, {}, [](auto& each) { return each.second; })->second;
}

TEST(Optimal, BoundsExhaustiveSearchClosely) {
  constexpr std::uint64_t kChunk = 1 << 20;
  for (unsigned seed = 0; seed < 30; ++seed) {
    std::mt19937 random(seed);
    std::vector<Event> in_chunks;
    std::vector<Event> in_bytes;
    double requested = 0;
    for (int i = 0; i < 12; ++i) {
      Event event{Seconds(i), random() % kObjects, 0, 0, kChunksEach, random() % kChunksEach};
      event.last = event.first + random() % (kChunksEach - event.first);
      requested += static_cast<double>(event.bytes());
      in_chunks.push_back(event);
      in_bytes.push_back({event.time, event.object, 0, 0, event.size * kChunk, event.first * kChunk,
                          (event.last + 1) * kChunk - 1});
    }
    const double alpha = 0.5 * (1 + seed % 4);
    const auto bound = solve_optimal({.capacity = 3 * kChunk, .alpha = alpha}, {in_bytes, kChunk});
    ASSERT_TRUE(bound);
    const double best = 1 - least_cost(in_chunks, 3, Costs(alpha)) / requested;
    EXPECT_GE(bound->total.efficiency(alpha), best - 1e-5) << seed;
    EXPECT_LE(bound->total.efficiency(alpha), best + 0.1) << seed;
  }
}

}  // namespace
}  // namespace tessera::policy::sim
