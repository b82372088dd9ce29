#pragma once

#include <atomic>
#include <memory>

#include "policy/base/mutex.hpp"

namespace tessera::server {

/// A value that a reload replaces. Whoever holds an earlier one keeps it, and the last holder frees
/// it. Thread-safe.
template <class T>
class Live {
 public:
  explicit Live(std::shared_ptr<T> value) { replace(std::move(value)); }

  void replace(std::shared_ptr<T> value) {
    static std::atomic<std::uint64_t> last_serial = 0;
    const Lock lock(mutex_);
    value_.swap(value);
    serial_ = ++last_serial;
  }

  [[nodiscard]] std::shared_ptr<T> get() const {
    const Lock lock(mutex_);
    return value_;
  }

  /// As `get`, but with no lock, and with a reference count of the calling thread's own. The thread
  /// holds the value until its next call, so it must call regularly.
  [[nodiscard]] const std::shared_ptr<T>& get_for_thread() const {
    thread_local std::uint64_t held_serial = 0;
    thread_local std::shared_ptr<T> held;
    if (const std::uint64_t serial = serial_; held_serial != serial) {
      const auto owner = std::make_shared<std::shared_ptr<T>>(get());
      held = {owner, owner->get()};
      held_serial = serial;
    }
    return held;
  }

 private:
  mutable Mutex mutex_;
  std::shared_ptr<T> value_ GUARDED_BY(mutex_);
  std::atomic<std::uint64_t> serial_;  ///< Differs for each value of any `Live<T>`.
};

}  // namespace tessera::server
