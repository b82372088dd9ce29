#include "policy/policy.hpp"

#include <gtest/gtest.h>

#include <map>
#include <random>

namespace tessera::policy {
namespace {

TEST(Policies, HoldWhatTheyAdmittedAndNeverMoreThanTheCapacity) {
  for (const std::string_view name : policy_names()) {
    const auto policy = make_policy(name, {.capacity = 5000});
    std::map<ChunkId, std::uint64_t> held;
    std::mt19937_64 random(7);
    for (int step = 0; step < 3000; ++step) {
      const ChunkId id{random() % 40, random() % 3};
      const Chunk chunk{id.part, 1 + id.object * 9};
      const Request request{Seconds(step), id.object, {&chunk, 1}};
      std::vector<ChunkId> evicted;
      const bool serve = policy->decide(request).serve;
      policy->record(request);
      if (step % 17 == 0) {
        policy->erase(id);
        held.erase(id);
      } else if (serve && !held.contains(id) && policy->admit(request, chunk, evicted)) {
        held[id] = chunk.bytes;
      }
      for (const ChunkId victim : evicted) ASSERT_EQ(held.erase(victim), 1U) << name;
      std::uint64_t bytes = 0;
      for (const auto& [each, size] : held) bytes += policy->contains(each) ? size : 9999;
      ASSERT_EQ(policy->used_bytes(), bytes) << name;
      ASSERT_LE(bytes, 5000U) << name;
    }
  }
}

}  // namespace
}  // namespace tessera::policy
