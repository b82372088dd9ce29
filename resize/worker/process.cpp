#include "resize/worker/process.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <spawn.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <cstring>
#include <fstream>

#include "resize/worker/channel.hpp"

namespace tessera::resize {
namespace {

/// How often a busy worker's time and memory are checked.
constexpr timeval kCheckInterval{.tv_sec = 0, .tv_usec = 20'000};

/// The daemon's environment may hold secrets; a worker gets only what loads and debugs it.
std::vector<char*> worker_environment() {
  // Page faults can cost as much as decoding, so jemalloc keeps even large buffers, on huge pages,
  // for the next job. Its background thread returns them once the worker has been idle a while.
  static std::string allocator =
      "MALLOC_CONF=narenas:1,oversize_threshold:1073741824,thp:always,background_thread:true";
  // A worker's only threads are libvips', whose GLib locks ThreadSanitizer cannot see.
  static std::string races = "TSAN_OPTIONS=report_bugs=0";
  std::vector<char*> kept{allocator.data(), races.data()};
  for (char** entry = environ; *entry != nullptr; ++entry) {
    const std::string_view name(*entry, std::strcspn(*entry, "="));
    if (name == "LD_LIBRARY_PATH" || name == "ASAN_OPTIONS" || name == "UBSAN_OPTIONS") {
      kept.push_back(*entry);
    }
  }
  kept.push_back(nullptr);
  return kept;
}

/// The worker gets `socket`, stderr and no other descriptor. Signals meant for the daemon's group
/// stay blocked in it, so that it serves until the daemon has drained.
int spawn(const std::string& executable, int socket, pid_t& pid) {
  posix_spawn_file_actions_t files;
  posix_spawn_file_actions_init(&files);
  posix_spawn_file_actions_adddup2(&files, socket, kWorkerDescriptor);
  posix_spawn_file_actions_addopen(&files, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
  posix_spawn_file_actions_addopen(&files, STDOUT_FILENO, "/dev/null", O_WRONLY, 0);
  posix_spawn_file_actions_addclosefrom_np(&files, kWorkerDescriptor + 1);

  sigset_t blocked;
  sigemptyset(&blocked);
  for (const int signal : {SIGINT, SIGTERM, SIGHUP, SIGUSR1}) sigaddset(&blocked, signal);
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  posix_spawnattr_setsigmask(&attributes, &blocked);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK);

  std::string program = "tessera";
  std::string command = "resize-worker";
  const std::array<char*, 3> arguments{program.data(), command.data(), nullptr};
  const int error = posix_spawn(&pid, executable.c_str(), &files, &attributes, arguments.data(),
                                worker_environment().data());
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&files);
  return error;
}

Error crash(int status) {
  return {Error::Kind::crashed,
          WIFSIGNALED(status)
              ? fmt::format("the resize worker died of signal {}", WTERMSIG(status))
              : fmt::format("the resize worker exited with status {}", WEXITSTATUS(status))};
}

}  // namespace

WorkerProcess::WorkerProcess(const PoolOptions& options, std::atomic<std::uint64_t>& losses)
    : options_(options), losses_(losses) {}

WorkerProcess::~WorkerProcess() {
  if (pid_ != 0) stop();
}

int WorkerProcess::ensure_running() {
  if (pid_ != 0) {
    // An idle worker says nothing, so anything to read is the end of the stream.
    char byte = 0;
    if (::recv(socket_, &byte, 1, MSG_DONTWAIT) < 0 && errno == EAGAIN) return 0;
    stop();
    ++losses_;
  }
  return start();
}

Result WorkerProcess::run(const Job& job, const std::atomic<bool>& stopping) {
  if (const int error = ensure_running()) {
    return tl::unexpected(Error{Error::Kind::crashed,
                                fmt::format("cannot start a resize worker: {}", strerror(error))});
  }
  const auto deadline = std::chrono::steady_clock::now() + options_.timeout;
  std::optional<Error> overrun;
  Channel channel(socket_, options_.memory_limit, [&] {
    if (stopping) {
      overrun = {Error::Kind::busy, "the resizer is stopping"};
    } else if (std::chrono::steady_clock::now() > deadline) {
      overrun = {
          Error::Kind::timed_out,
          fmt::format("resizing took longer than resize.timeout ({}ms)", options_.timeout.count())};
    } else if (resident_bytes() > options_.memory_limit) {
      overrun = {Error::Kind::too_large,
                 fmt::format("resizing needs more than resize.memory_limit ({}MiB)",
                             options_.memory_limit >> 20)};
    }
    return !overrun;
  });
  if (channel.send(job)) {
    if (auto result = channel.receive_result()) {
      // What the allocator kept must not count against the next job.
      if (resident_bytes() > options_.memory_limit / 2) stop();
      return std::move(*result);
    }
  }
  const int status = stop();
  ++losses_;
  return tl::unexpected(overrun.value_or(crash(status)));
}

int WorkerProcess::start() {
  std::array<int, 2> ends{};
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) != 0) return errno;
  const int error = spawn(options_.executable, ends[1], pid_);
  close(ends[1]);
  if (error != 0) {
    close(ends[0]);
    pid_ = 0;
    return error;
  }
  socket_ = ends[0];
  for (const int option : {SO_RCVTIMEO, SO_SNDTIMEO}) {
    setsockopt(socket_, SOL_SOCKET, option, &kCheckInterval, sizeof kCheckInterval);
  }
  return 0;
}

int WorkerProcess::stop() {
  kill(pid_, SIGKILL);
  int status = 0;
  while (waitpid(pid_, &status, 0) < 0 && errno == EINTR) {
  }
  close(socket_);
  pid_ = 0;
  return status;
}

// Watching resident memory, unlike an address-space limit, also works under the sanitizers.
std::uint64_t WorkerProcess::resident_bytes() const {
  std::uint64_t mapped = 0;
  std::uint64_t resident = 0;
  std::ifstream(fmt::format("/proc/{}/statm", pid_)) >> mapped >> resident;
  return resident * sysconf(_SC_PAGESIZE);
}

}  // namespace tessera::resize
