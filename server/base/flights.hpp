#pragma once

#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <unordered_map>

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
      {
        const std::lock_guard lock(flights_.mutex_);
        const auto listed = flights_.under_way_.find(key_);
        if (listed != flights_.under_way_.end() && listed->second.flight == flight_) {
          flights_.under_way_.erase(listed);
        }
      }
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
    const std::lock_guard lock(mutex_);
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

  std::mutex mutex_;
  std::unordered_map<std::string, Entry> under_way_;
};

}  // namespace tessera::server
