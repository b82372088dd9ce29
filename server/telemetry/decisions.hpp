#pragma once

#include <array>
#include <cstdint>
#include <mutex>
#include <optional>
#include <string_view>
#include <vector>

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
  static constexpr std::size_t kSlots = 32768;

  std::mutex& mutex_for(std::size_t slot) const { return mutexes_[slot % mutexes_.size()]; }

  mutable std::array<std::mutex, 64> mutexes_;
  std::vector<Slot> slots_{kSlots};
};

}  // namespace tessera::server
