#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <vector>

#include "policy/base/mutex.hpp"
#include "storage/body.hpp"

namespace tessera::server {

/// Remembers a value for a key, for a while. Its size is fixed: a new key may push out another.
/// Thread-safe.
template <class T>
class Memo {
 public:
  explicit Memo(std::chrono::seconds lifetime, std::size_t size = 4096)
      : lifetime_(lifetime), slots_(size) {}

  void remember(std::string_view key, T value) {
    const std::uint64_t hash = storage::hash(key);
    const Lock lock(mutex_);
    slots_[hash % slots_.size()] = {hash, Clock::now() + lifetime_, std::move(value)};
  }

  [[nodiscard]] std::optional<T> recall(std::string_view key) const {
    const std::uint64_t hash = storage::hash(key);
    const Lock lock(mutex_);
    const Slot& slot = slots_[hash % slots_.size()];
    if (slot.hash != hash || slot.expires < Clock::now()) return std::nullopt;
    return slot.value;
  }

 private:
  using Clock = std::chrono::steady_clock;
  struct Slot {
    std::uint64_t hash = 0;
    Clock::time_point expires;
    T value{};
  };

  const std::chrono::seconds lifetime_;
  mutable Mutex mutex_;
  std::vector<Slot> slots_ GUARDED_BY(mutex_);
};

}  // namespace tessera::server
