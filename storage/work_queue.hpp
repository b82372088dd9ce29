#pragma once

#include <condition_variable>
#include <deque>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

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

  std::mutex mutex_;
  std::condition_variable changed_;
  std::deque<std::function<void()>> jobs_;
  bool finishing_ = false;
  std::vector<std::jthread> threads_;
};

}  // namespace tessera::storage
