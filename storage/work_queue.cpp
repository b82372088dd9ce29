#include "storage/work_queue.hpp"

#include <pthread.h>

namespace tessera::storage {

WorkQueue::WorkQueue(const char* thread_name, unsigned threads) {
  while (threads_.size() < threads) {
    threads_.emplace_back([this] { work(); });
    ::pthread_setname_np(threads_.back().native_handle(), thread_name);
  }
}

void WorkQueue::post(std::function<void()> job) {
  {
    const Lock lock(mutex_);
    jobs_.push_back(std::move(job));
  }
  changed_.notify_one();
}

void WorkQueue::finish() {
  {
    const Lock lock(mutex_);
    finishing_ = true;
  }
  changed_.notify_all();
  threads_.clear();
}

void WorkQueue::work() {
  while (true) {
    ReleasableLock lock(mutex_);
    while (!finishing_ && jobs_.empty()) changed_.wait(mutex_);
    if (jobs_.empty()) return;
    const auto job = std::move(jobs_.front());
    jobs_.pop_front();
    lock.unlock();
    job();
  }
}

}  // namespace tessera::storage
