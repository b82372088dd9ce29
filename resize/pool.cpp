#include "resize/pool.hpp"

#include <deque>
#include <thread>

#include "policy/base/mutex.hpp"
#include "resize/processors.hpp"
#include "resize/worker/process.hpp"

namespace tessera::resize {
namespace {

Result refusal(const char* reason) { return tl::unexpected(Error{Error::Kind::busy, reason}); }

}  // namespace

/// A thread for each worker takes jobs from one queue, and watches its worker do them.
class Pool::State {
 public:
  explicit State(PoolOptions options) : options_(std::move(options)) {
    if (options_.workers == 0) options_.workers = usable_processors();
    for (int index = 0; index < options_.workers; ++index) {
      threads_.emplace_back([this] { supervise(); });
    }
  }

  ~State() {
    {
      const Lock lock(mutex_);
      stopping_ = true;
    }
    changed_.notify_all();
    for (std::thread& thread : threads_) thread.join();
    for (const Waiting& waiting : queue_) waiting.done(refusal("the resizer is stopping"));
  }

  void submit(Job job, Callback done) {
    ReleasableLock lock(mutex_);
    if (stopping_ || !has_room()) {
      lock.unlock();
      done(refusal("the resize queue is full"));
      return;
    }
    queue_.push_back({std::move(job), std::move(done)});
    lock.unlock();
    changed_.notify_one();
  }

  bool full() const {
    const Lock lock(mutex_);
    return !has_room();
  }

  PoolStats stats() const {
    const Lock lock(mutex_);
    return {threads_.size(), busy_, queue_.size(), losses_};
  }

 private:
  struct Waiting {
    Job job;
    Callback done;
  };

  bool has_room() const REQUIRES(mutex_) {
    return busy_ + queue_.size() < threads_.size() + options_.queue;
  }

  void supervise() {
    WorkerProcess worker(options_, losses_);
    while (!stopping_) {
      worker.ensure_running();  // A failure is reported to the next job.
      std::optional<Waiting> next = take();
      if (!next) continue;
      Result result = worker.run(next->job, stopping_);
      {
        const Lock lock(mutex_);
        --busy_;
      }
      next->done(std::move(result));
    }
  }

  /// Gives up after a second, so that a worker that dies idle is replaced too.
  std::optional<Waiting> take() {
    const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds(1);
    const Lock lock(mutex_);
    while (!stopping_ && queue_.empty()) {
      if (!changed_.wait_until(mutex_, deadline)) break;
    }
    if (stopping_ || queue_.empty()) return std::nullopt;
    Waiting next = std::move(queue_.front());
    queue_.pop_front();
    ++busy_;
    return next;
  }

  PoolOptions options_;
  mutable Mutex mutex_;
  Condition changed_;
  std::deque<Waiting> queue_ GUARDED_BY(mutex_);
  std::uint64_t busy_ GUARDED_BY(mutex_) = 0;
  std::atomic<std::uint64_t> losses_ = 0;
  std::atomic<bool> stopping_ = false;
  std::vector<std::thread> threads_;
};

Pool::Pool(PoolOptions options) : state_(std::make_unique<State>(std::move(options))) {}
Pool::~Pool() = default;

void Pool::submit(Job job, Callback done) { state_->submit(std::move(job), std::move(done)); }
bool Pool::full() const { return state_->full(); }
PoolStats Pool::stats() const { return state_->stats(); }

}  // namespace tessera::resize
