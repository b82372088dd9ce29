#pragma once

#include <cstdint>
#include <functional>
#include <memory>

#include "resize/job.hpp"
#include "resize/options.hpp"

namespace tessera::resize {

struct PoolStats {
  std::uint64_t workers = 0;
  std::uint64_t busy = 0;
  std::uint64_t queued = 0;
  std::uint64_t restarts = 0;  ///< Workers lost to a crash or a limit.
};

/// Runs jobs in sandboxed worker processes, first come first served. A worker that crashes or
/// overruns a limit fails its own job and is replaced. Thread-safe.
class Pool {
 public:
  using Callback = std::function<void(Result)>;

  explicit Pool(PoolOptions options);
  /// Kills the workers. Unfinished jobs fail as `busy`.
  ~Pool();

  /// Never blocks. `done` is called once: on a thread of the pool, or at once if the queue is full.
  void submit(Job job, Callback done);

  /// Whether a job submitted now would be refused.
  bool full() const;
  PoolStats stats() const;

 private:
  class State;
  std::unique_ptr<State> state_;
};

/// The whole of `tessera resize-worker`: serves the pool that started this process, and returns
/// the exit status. Call it before any thread is started.
int run_worker();

}  // namespace tessera::resize
