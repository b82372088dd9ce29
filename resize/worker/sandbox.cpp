#include "resize/worker/sandbox.hpp"

#include <sched.h>
#include <seccomp.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <memory>

namespace tessera::resize {
namespace {

// clang-format off
constexpr std::initializer_list<int> kAllowedCalls{
    SCMP_SYS(read), SCMP_SYS(write), SCMP_SYS(writev), SCMP_SYS(recvfrom), SCMP_SYS(sendto),
    SCMP_SYS(close), SCMP_SYS(pipe2),  // UBSan probes memory by writing it to a pipe.
    SCMP_SYS(brk), SCMP_SYS(mmap), SCMP_SYS(munmap), SCMP_SYS(mremap), SCMP_SYS(mprotect),
    SCMP_SYS(madvise),
    SCMP_SYS(futex), SCMP_SYS(set_robust_list), SCMP_SYS(rseq), SCMP_SYS(sched_yield),
    SCMP_SYS(sched_getaffinity), SCMP_SYS(getcpu), SCMP_SYS(getpid), SCMP_SYS(gettid),
    SCMP_SYS(clock_gettime), SCMP_SYS(clock_nanosleep), SCMP_SYS(nanosleep),
    SCMP_SYS(gettimeofday), SCMP_SYS(getrandom), SCMP_SYS(sysinfo),
    SCMP_SYS(rt_sigaction), SCMP_SYS(rt_sigprocmask), SCMP_SYS(rt_sigreturn),
    SCMP_SYS(sigaltstack), SCMP_SYS(restart_syscall), SCMP_SYS(exit), SCMP_SYS(exit_group)};
// clang-format on

}  // namespace

tl::expected<void, std::string> enter_sandbox() {
  // Loading a filter also sets no_new_privs.
  const std::unique_ptr<void, decltype(&seccomp_release)> filter(
      seccomp_init(SCMP_ACT_ERRNO(EPERM)), seccomp_release);
  int error = seccomp_attr_set(filter.get(), SCMP_FLTATR_CTL_TSYNC, 1);
  const auto add = [&](std::uint32_t action, int call, std::initializer_list<scmp_arg_cmp> when) {
    if (error != 0) return;
    error = seccomp_rule_add_array(filter.get(), action, call, when.size(), when.begin());
  };
  for (const int call : kAllowedCalls) add(SCMP_ACT_ALLOW, call, {});
  add(SCMP_ACT_ALLOW, SCMP_SYS(clone), {{0, SCMP_CMP_MASKED_EQ, CLONE_THREAD, CLONE_THREAD}});
  // A filter cannot see the flags of clone3; this makes the C library fall back to clone.
  add(SCMP_ACT_ERRNO(ENOSYS), SCMP_SYS(clone3), {});
  add(SCMP_ACT_ALLOW, SCMP_SYS(tgkill), {{0, SCMP_CMP_EQ, static_cast<scmp_datum_t>(getpid())}});

  if (error == 0) error = seccomp_load(filter.get());
  if (error != 0) return tl::unexpected(std::string("seccomp: ") + std::strerror(-error));
  return {};
}

}  // namespace tessera::resize
