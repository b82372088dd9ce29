#include <fmt/core.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include <csignal>
#include <cstdlib>
#include <ctime>
#include <fstream>

#include "resize/pipeline/pipeline.hpp"
#include "resize/pool.hpp"
#include "resize/worker/channel.hpp"
#include "resize/worker/sandbox.hpp"

namespace tessera::resize {
namespace {

Cost cpu_used() { return Cost(std::clock() * (Cost::period::den / CLOCKS_PER_SEC)); }

/// Makes this process the first to give way, so that hits are served while it works.
void defer_to_daemon() {
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  setpriority(PRIO_PROCESS, 0, getpriority(PRIO_PROCESS, 0) + 10);
  std::ofstream("/proc/self/oom_score_adj") << 1000;
  const rlimit none{};
  setrlimit(RLIMIT_CORE, &none);
}

}  // namespace

int run_worker() {
  struct stat descriptor {};
  if (fstat(kWorkerDescriptor, &descriptor) != 0 || !S_ISSOCK(descriptor.st_mode)) {
    fmt::print(stderr, "resize-worker is started by tessera serve, not by hand\n");
    return 2;
  }
  prctl(PR_SET_NAME, "tessera-resize");
  defer_to_daemon();
  if (const auto ready = start_pipeline().and_then(enter_sandbox); !ready) {
    fmt::print(stderr, "resize-worker cannot start: {}\n", ready.error());
    return 1;
  }

  Channel channel(kWorkerDescriptor, UINT64_MAX, [] { return true; });
  while (const auto job = channel.receive_job()) {
    const Cost before = cpu_used();
    Result result = run_pipeline(*job);
    if (result) result->cpu = cpu_used() - before;
    if (!channel.send(result)) break;
  }
  // Exit handlers, a leak checker's among them, would need what the sandbox denies.
  std::_Exit(0);
}

}  // namespace tessera::resize
