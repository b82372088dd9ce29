#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <sys/resource.h>

#include <boost/json/parse.hpp>
#include <csignal>
#include <fstream>
#include <sstream>
#include <thread>

#include "server/telemetry/access_log.hpp"
#include "server/telemetry/exposition.hpp"
#include "server/telemetry/log_file.hpp"

namespace tessera::server {
namespace {

using namespace std::chrono_literals;
using testing::HasSubstr;
namespace fs = std::filesystem;

std::string contents(const fs::path& path) {
  std::ostringstream text;
  text << std::ifstream(path).rdbuf();
  return text.str();
}

std::error_code append(LogFile& file, std::string_view lines) { return file.append(lines); }

bool is_ours(const fs::path& /*file*/) { return true; }

class Logging : public testing::Test {
 protected:
  void TearDown() override { fs::remove_all(folder); }

  const fs::path folder = fs::temp_directory_path() / ("tessera-log-" + std::to_string(getpid()));
  const fs::path path = folder / "access.log";
  const fs::path rotated = folder / "access.log.1";
};

TEST_F(Logging, AnyBytesMakeValidJsonAndAbsentValuesAreLeftOut) {
  AccessLog({.access_log = path})
      .write({.method = "GET", .target = "/\"\\\n\xff"},
             {.outcome = Outcome::hit, .status = 206, .range = {{0, 9}}, .sent = {4, 6}}, 1005us);
  auto line = boost::json::parse(contents(path)).as_object();
  EXPECT_THAT(line.at("time").as_string().c_str(), testing::MatchesRegex(".{10}T.{8}\\....Z"));
  line.erase("time");
  EXPECT_EQ(line, boost::json::parse(R"({"client":"::","method":"GET","target":"/\"\\%0A%FF",
      "status":206,"first":0,"last":9,"sent":10,"outcome":"HIT","ms":1.005})"));
}

TEST_F(Logging, CombinedLinesCannotBeForged) {
  Request request{.method = "GET", .target = "/\"\n", .protocol = "HTTP/2.0"};
  request.headers.add("User-Agent", "a \"b\"");
  request.headers.add(kRequestIdField, "7f");
  AccessLog({.access_log = path, .access_log_format = config::LogFormat::combined})
      .write(request, {.outcome = Outcome::hit, .status = 206, .sent = {4, 6}}, 1ms);
  const std::string line = contents(path);
  EXPECT_THAT(line, testing::StartsWith(":: - - ["));
  EXPECT_EQ(line.substr(line.find(" +0000")),
            R"( +0000] "GET /\"%0A HTTP/2.0" 206 10 "-" "a \"b\"" "7f" HIT)"
            "\n");
}

TEST_F(Logging, KeepsEveryLineOfEveryThread) {
  {
    AccessLog log({.threads = 2, .access_log = path});
    std::array<std::jthread, 4> threads;
    for (std::jthread& thread : threads) {
      thread = std::jthread([&] {
        for (int i = 0; i < 500; ++i) log.write({}, {}, 0ms);
      });
    }
  }
  EXPECT_EQ(std::ranges::count(contents(path), '\n'), 2000);
}

TEST_F(Logging, TakesATwentiethOfTheDiskThatItIsOn) {
  {
    AccessLog log({.access_log = path, .storage = {.disks = {{folder / "", 200'000}}}});
    for (int i = 0; i < 1000; ++i) log.write({}, {}, 0ms);
  }
  EXPECT_LE(fs::file_size(path) + fs::file_size(rotated), 10'000);
}

TEST_F(Logging, RotatesBetweenLines) {
  LogFile file(path, 16, is_ours);
  EXPECT_FALSE(append(file, "one\ntwo\nthree\nfour\n5\n"));
  EXPECT_EQ(contents(rotated), "three\n");
  EXPECT_EQ(contents(path), "four\n5\n");
}

TEST_F(Logging, FollowsARename) {
  LogFile file(path, 100, is_ours);
  EXPECT_FALSE(append(file, "old\n"));
  fs::rename(path, rotated);
  EXPECT_FALSE(append(file, "new\n"));
  EXPECT_EQ(contents(rotated), "old\n");
  EXPECT_EQ(contents(path), "new\n");
}

TEST_F(Logging, DoesNotContinueALineTornByACrash) {
  fs::create_directories(folder);
  std::ofstream(path) << "tor";
  LogFile file(path, 100, is_ours);
  EXPECT_FALSE(append(file, "whole\n"));
  EXPECT_EQ(contents(path), "tor\nwhole\n");
}

TEST_F(Logging, AFailedWriteLeavesWholeLines) {
  LogFile file(path, 100, is_ours);
  rlimit usual{};
  getrlimit(RLIMIT_FSIZE, &usual);
  const rlimit tight{6, usual.rlim_max};
  std::signal(SIGXFSZ, SIG_IGN);
  setrlimit(RLIMIT_FSIZE, &tight);
  std::string_view lines = "one\ntwo\n";
  const std::error_code error = file.append(lines);
  setrlimit(RLIMIT_FSIZE, &usual);

  EXPECT_EQ(error, std::errc::file_too_large);
  EXPECT_EQ(lines, "two\n");
  EXPECT_FALSE(append(file, "three\n"));
  EXPECT_EQ(contents(path), "one\nthree\n");
}

TEST(Metrics, KeepTheCountsOfThreadsThatEnded) {
  const std::uint64_t before = metrics::total(metrics::Counter::purges);
  std::jthread([] { metrics::count(metrics::Counter::purges, 2); }).join();
  metrics::count(metrics::Counter::purges);
  EXPECT_EQ(metrics::total(metrics::Counter::purges), before + 3);
}

TEST(Metrics, AreExposedWithLabelsAndCumulativeBuckets) {
  metrics::Snapshot snapshot{.memory = {.bytes = 7}, .target_health = {{"http://parent", true}}};
  snapshot.totals.requests[metrics::index(Outcome::stale)] = 3;
  snapshot.totals.timings[metrics::index(metrics::Timing::request)].buckets = {1, 2};
  const std::string text = metrics::expose(snapshot);
  EXPECT_THAT(text, HasSubstr("tessera_requests_total{outcome=\"stale\"} 3\n"));
  EXPECT_THAT(text, HasSubstr("tessera_tier_bytes{tier=\"memory\"} 7\n"));
  EXPECT_THAT(text, HasSubstr("tessera_redirect_target_healthy{target=\"http://parent\"} 1\n"));
  EXPECT_THAT(text, HasSubstr("tessera_request_duration_seconds_bucket{le=\"+Inf\"} 3\n"));
}

TEST(Metrics, AreAllInTheManual) {
  const std::string manual = contents(TESSERA_SOURCE_DIR "/docs/metrics.md");
  constexpr std::string_view kHelp = "# HELP ";
  std::istringstream text(metrics::expose({}));
  for (std::string line; std::getline(text, line);) {
    if (!line.starts_with(kHelp)) continue;
    const std::size_t gap = line.find(' ', kHelp.size());
    EXPECT_THAT(manual, HasSubstr('`' + line.substr(kHelp.size(), gap - kHelp.size()) + '`'));
    EXPECT_THAT(manual, HasSubstr(line.substr(gap + 1)));
  }
}

}  // namespace
}  // namespace tessera::server
