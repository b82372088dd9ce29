#include "resize/pool.hpp"

#include <fcntl.h>
#include <gmock/gmock.h>
#include <sys/socket.h>
#include <unistd.h>

#include <csignal>
#include <filesystem>
#include <fstream>
#include <future>
#include <thread>

#include "resize/worker/sandbox.hpp"
#include "tests/unit/resize/queries.hpp"

namespace tessera::resize {
namespace {

using namespace std::literals;
using testing::HasSubstr;

/// A GIF of one pixel. Padding makes any size of it.
constexpr auto kDot = "GIF89a\1\0\1\0\x80\0\0\xff\0\0\0\0\0,\0\0\0\0\1\0\1\0\0\2\2\x44\1\0;"sv;

std::future<Result> submit(Pool& pool, Job job) {
  const auto promise = std::make_shared<std::promise<Result>>();
  pool.submit(std::move(job), [promise](Result result) { promise->set_value(std::move(result)); });
  return promise->get_future();
}

Job job_of(const std::string& query, std::string_view source = kDot) {
  return {std::string(source), transform_of(query)};
}

Result run(Pool& pool, const std::string& query, std::string_view source = kDot) {
  return submit(pool, job_of(query, source)).get();
}

/// The only worker of `pool`, once it is serving.
pid_t worker_of(Pool& pool) {
  EXPECT_TRUE(run(pool, "w=1"));
  for (const auto& entry : std::filesystem::directory_iterator("/proc")) {
    pid_t pid = 0;
    pid_t parent = 0;
    std::string skipped;
    std::ifstream(entry.path() / "stat") >> pid >> skipped >> skipped >> parent;
    if (parent == getpid()) return pid;
  }
  throw std::logic_error("the pool has no worker");
}

TEST(Pool, WritesEveryFormatAndRenditionsDescribeThem) {
  Pool pool({.workers = 2});
  for (const Format format : {Format::jpeg, Format::png, Format::webp, Format::gif, Format::avif}) {
    const Result made = run(pool, "pad=20&fm=" + std::string(name_of(format)));
    ASSERT_TRUE(made) << made.error().message;
    EXPECT_EQ(sniff_format(made->bytes), format);
    if (format == Format::avif) continue;
    EXPECT_EQ(describe_rendition(made->bytes, {}).value().width, 41);
    for (std::size_t size = 0; size + 8 < made->bytes.size(); ++size) {
      EXPECT_EQ(describe_rendition(made->bytes.substr(0, size), {}), std::nullopt) << size;
    }
  }
}

TEST(Pool, KeepsAParentThatGivesTheOriginalsSizeAndFormat) {
  Pool pool({.workers = 1});
  const std::string square = run(pool, "pad=1000&fm=jpeg").value().bytes;
  const std::string original =
      run(pool, "rect=0,0,2001,1334&pad=300&fm=webp", square).value().bytes;
  Job job = job_of("w=333", original);
  job.keep_parent = true;
  const Output first = submit(pool, job).get().value();
  ASSERT_TRUE(first.parent);

  job.source = first.parent->bytes;
  job.parent = first.parent->variant;
  const Output second = submit(pool, job).get().value();
  EXPECT_EQ(second.variant.format, Format::webp);
  EXPECT_EQ(second.variant.height, first.variant.height);
  EXPECT_EQ(second.variant.source, first.variant.source);
  EXPECT_FALSE(second.variant.may_be_parent || second.parent);
}

TEST(Pool, SaysWhoseFaultAFailureIs) {
  Pool pool({.workers = 1});
  EXPECT_EQ(run(pool, "w=1", "<svg/>").error().kind, Error::Kind::unsupported);
  EXPECT_THAT(run(pool, "w=1", "II*\0"sv).error().message, HasSubstr("allow_tiff"));
  EXPECT_EQ(run(pool, "w=1", "\xff\xd8\xff").error().kind, Error::Kind::damaged);
  EXPECT_EQ(run(pool, "w=1&rect=5,5,1,1").error().kind, Error::Kind::bad_parameter);
  EXPECT_EQ(pool.stats().restarts, 0);
}

TEST(Pool, ACrashLosesOneJobAndAFullQueueRefuses) {
  Pool pool({.workers = 1, .queue = 1});
  const pid_t worker = worker_of(pool);
  kill(worker, SIGSTOP);
  auto lost = submit(pool, job_of("w=1", "no image"));
  auto queued = submit(pool, job_of("w=1"));
  EXPECT_TRUE(pool.full());
  EXPECT_EQ(run(pool, "w=1").error().kind, Error::Kind::busy);

  while (pool.stats().busy == 0) std::this_thread::yield();
  kill(worker, SIGKILL);
  EXPECT_FALSE(lost.get());  // A crash, or a refusal if it just reached the next worker.
  EXPECT_TRUE(queued.get());
  EXPECT_EQ(pool.stats().restarts, 1);
}

TEST(Pool, AWorkerOutlastsSignalsForTheGroup) {
  Pool pool({.workers = 1});
  const pid_t worker = worker_of(pool);
  kill(worker, SIGTERM);
  kill(worker, SIGINT);
  EXPECT_EQ(worker_of(pool), worker);
}

TEST(Pool, LimitsTimeAndMemory) {
  Pool hasty({.workers = 1, .timeout = 1ms});
  EXPECT_EQ(run(hasty, "pad=1000&fm=avif").error().kind, Error::Kind::timed_out);
  Pool small({.workers = 1, .memory_limit = 1 << 20});
  EXPECT_THAT(run(small, "pad=1000&fm=avif").error().message, HasSubstr("memory_limit"));
}

TEST(Pool, ReportsAWorkerThatCannotStart) {
  Pool pool({.workers = 1, .executable = "/nonexistent"});
  EXPECT_THAT(run(pool, "w=1").error().message, HasSubstr("No such file"));
}

TEST(SandboxDeathTest, DeniesFilesAndSockets) {
  const auto probe = [] {
    const bool denied = enter_sandbox() && open("/dev/null", O_RDONLY) < 0 &&
                        socket(AF_INET, SOCK_STREAM, 0) < 0 && kill(getppid(), 0) < 0;
    std::_Exit(denied ? 0 : 1);
  };
  EXPECT_EXIT(probe(), testing::ExitedWithCode(0), "");
}

}  // namespace
}  // namespace tessera::resize

/// This program is its own pool's worker.
int main(int argc, char** argv) {
  if (argc == 2 && std::string_view(argv[1]) == "resize-worker") {
    return tessera::resize::run_worker();
  }
  testing::InitGoogleMock(&argc, argv);
  return RUN_ALL_TESTS();
}
