#pragma once

#include <deque>
#include <functional>
#include <thread>
#include <vector>

#include "policy/base/mutex.hpp"

namespace tessera::storage {

/// Threads for work that may block. With one thread, jobs run in order.
class WorkQueue {
 public:
  WorkQueue(const char* thread_name, unsigned threads);
  ~WorkQueue() { finish(); }

  void post(std::function<void()> job);

  /// Runs what is queued and what that queues in turn, then ends the threads.
  void finish();

 private:
  void work();

  Mutex mutex_;
  Condition changed_;
  std::deque<std::function<void()>> jobs_ GUARDED_BY(mutex_);
  bool finishing_ GUARDED_BY(mutex_) = false;
  std::vector<std::jthread> threads_;
};

}  // namespace tessera::storage
