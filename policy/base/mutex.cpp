#include "policy/base/mutex.hpp"

namespace tessera {

bool sleep_unless_stopped(const std::stop_token& stop, std::chrono::milliseconds duration) {
  std::mutex mutex;
  std::unique_lock lock(mutex);
  std::condition_variable_any stopped;
  return !stopped.wait_for(lock, stop, duration, [&] { return stop.stop_requested(); });
}

}  // namespace tessera
