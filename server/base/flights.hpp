#pragma once

#include <memory>
#include <optional>
#include <string>
#include <unordered_map>

#include "policy/base/mutex.hpp"
#include "server/base/task.hpp"

namespace tessera::server {

/// Work that concurrent requests share: the first does it, the others wait for its result.
/// Thread-safe.
template <class T>
class Flights {
 public:
  class Flight {
   public:
    /// Nothing if the leader gave up.
    Task<std::optional<T>> result() {
      co_await landed_.wait(0);
      co_return result_;
    }

   private:
    friend class Flights;
    Signal landed_;
    std::optional<T> result_;
  };

  /// Wakes the followers when destroyed, however the work ended.
  class Lead {
   public:
    Lead(Flights& flights, std::string key, std::shared_ptr<Flight> flight)
        : flights_(flights), key_(std::move(key)), flight_(std::move(flight)) {}
    Lead(const Lead&) = delete;
    ~Lead() {
      flights_.unlist(key_, flight_);
      flight_->landed_.notify();
    }

    void share(T result) { flight_->result_ = std::move(result); }

   private:
    Flights& flights_;
    std::string key_;
    std::shared_ptr<Flight> flight_;
  };

  /// Exactly one is set.
  struct Role {
    std::unique_ptr<Lead> lead;
    std::shared_ptr<Flight> follow;
  };

  /// Follows the flight for `key` if `still_good` says so of the `stamp` that its leader gave.
  [[nodiscard]] Role join(const std::string& key, std::uint64_t stamp, const auto& still_good) {
    const Lock lock(mutex_);
    Entry& entry = under_way_[key];
    if (entry.flight && still_good(entry.stamp)) return {nullptr, entry.flight};
    entry = {std::make_shared<Flight>(), stamp};
    return {std::make_unique<Lead>(*this, key, entry.flight), nullptr};
  }

  [[nodiscard]] Role join(const std::string& key) {
    return join(key, 0, [](std::uint64_t) { return true; });
  }

 private:
  struct Entry {
    std::shared_ptr<Flight> flight;
    std::uint64_t stamp = 0;
  };

  void unlist(const std::string& key, const std::shared_ptr<Flight>& flight) {
    const Lock lock(mutex_);
    const auto listed = under_way_.find(key);
    if (listed != under_way_.end() && listed->second.flight == flight) under_way_.erase(listed);
  }

  Mutex mutex_;
  std::unordered_map<std::string, Entry> under_way_ GUARDED_BY(mutex_);
};

}  // namespace tessera::server
