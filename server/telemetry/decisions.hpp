#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string_view>
#include <vector>

#include "policy/base/mutex.hpp"
#include "policy/policy.hpp"

namespace tessera::server {

/// The disk policy's last decision about each recent key, for operators. The table has a fixed
/// size, and a key forgets its decision when another takes its slot. Thread-safe.
class Decisions {
 public:
  void note(std::string_view key, const policy::Decision& decision);
  [[nodiscard]] std::optional<policy::Decision> last(std::string_view key) const;

 private:
  struct Slot {
    std::uint64_t key_hash = 0;
    policy::Decision decision;
  };
  static constexpr std::size_t kShards = 64;
  static constexpr std::size_t kSlotsInShard = 512;
  struct Shard {
    mutable Mutex mutex;
    std::vector<Slot> slots GUARDED_BY(mutex) = std::vector<Slot>(kSlotsInShard);
  };

  std::array<Shard, kShards> shards_;
};

}  // namespace tessera::server
