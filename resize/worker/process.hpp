#pragma once

#include <sys/types.h>

#include <atomic>
#include <cstdint>
#include <string>

#include "resize/job.hpp"
#include "resize/options.hpp"

namespace tessera::resize {

/// The pool's handle on one worker. The worker dies with the thread that started it, so one thread
/// must own the handle throughout.
class WorkerProcess {
 public:
  /// Counts each worker it loses in `losses`.
  WorkerProcess(const PoolOptions& options, std::atomic<std::uint64_t>& losses);
  WorkerProcess(const WorkerProcess&) = delete;
  WorkerProcess& operator=(const WorkerProcess&) = delete;
  ~WorkerProcess();

  /// Starts a worker if there is none, or if it has died. Returns 0 or an errno value.
  int ensure_running();

  /// Blocks until the job ends. The worker is killed if it overruns a limit or `stopping` is set.
  Result run(const Job& job, const std::atomic<bool>& stopping);

 private:
  int start();
  /// Returns its wait status.
  int stop();
  std::uint64_t resident_bytes() const;

  const PoolOptions& options_;
  std::atomic<std::uint64_t>& losses_;
  pid_t pid_ = 0;
  int socket_ = -1;
};

}  // namespace tessera::resize
