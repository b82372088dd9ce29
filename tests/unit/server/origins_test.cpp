#include "server/origin/origins.hpp"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <boost/asio/read_until.hpp>
#include <boost/asio/write.hpp>
#include <semaphore>

#include "config/load.hpp"
#include "server/base/token.hpp"
#include "server/origin/health.hpp"
#include "server/origin/resolver.hpp"

namespace tessera::server {
namespace {

namespace asio = boost::asio;
using namespace std::chrono_literals;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::Pair;

template <class T>
Task<> keep(Task<T> task, std::optional<T>& result) {
  result.emplace(co_await std::move(task));
}

template <class T>
T run(asio::io_context& loop, Task<T> task) {
  std::optional<T> result;
  loop.restart();
  spawn(loop.get_executor(), keep(std::move(task), result));
  while (!result && loop.run_one() > 0) {
  }
  return std::move(result).value();
}

TEST(Health, BacksOffAfterFailuresInARow) {
  const config::HealthRules rules{.failures = 2, .back_off = 1s, .max_back_off = 4s};
  const Health::Time start;
  Health health("a");
  health.note_failure(rules, "x", start);
  health.note_success(start);
  health.note_failure(rules, "x", start);
  EXPECT_TRUE(health.healthy());
  health.note_failure(rules, "x", start);
  EXPECT_FALSE(health.healthy());

  std::vector<int> trials;
  for (int half = 0; half < 24; ++half) {
    const auto now = start + half * 500ms;
    if (!health.admit(rules, now)) continue;
    EXPECT_FALSE(health.admit(rules, now));
    health.note_failure(rules, "x", now);
    trials.push_back(half / 2);
  }
  EXPECT_THAT(trials, ElementsAre(1, 3, 7, 11));
  health.note_success(start + 12s);
  EXPECT_TRUE(health.admit(rules, start + 12s));
}

TEST(Health, NeedsBothProbesAndRequestsToPass) {
  const config::HealthRules rules{.failures = 1};
  const Health::Time start;
  Health health("a");
  health.note_failure(rules, "x", start);
  health.note_probe("", start);
  EXPECT_FALSE(health.healthy());
  health.note_probe("x", start);
  health.note_success(start);
  EXPECT_FALSE(health.admit(rules, start + 1h));
  health.note_failure(rules, "x", start);
  health.note_probe("", start);
  EXPECT_TRUE(health.healthy());
}

/// A name server that gives each answer when the test allows it.
class Resolving : public testing::Test {
 protected:
  void TearDown() override {
    answers_.release(100);
    resolver_.finish();
  }

  void answer(std::initializer_list<const char*> addresses) {
    next_ = tl::unexpected<std::string>("no such name");
    if (addresses.size() > 0) next_.emplace();
    for (const char* address : addresses) next_->push_back(asio::ip::make_address(address));
    answers_.release();
  }

  /// The first address, or the error.
  std::string resolve(std::chrono::milliseconds limit = 1h) {
    const auto found = run(loop_, resolver_.resolve(host_, limit));
    return found ? found->front().to_string() : found.error();
  }

  void pass(std::chrono::seconds time) { now_ = now_.load() + time; }

  std::string host_ = "origin.test";
  std::atomic<Resolver::Time> now_;
  std::atomic<int> look_ups_ = 0;
  std::counting_semaphore<> answers_{0};
  Resolver::Answer next_;
  asio::io_context loop_;
  Resolver resolver_{[this](const std::string&) {
                       ++look_ups_;
                       answers_.acquire();
                       return next_;
                     },
                     [this] { return now_.load(); }};
};

TEST_F(Resolving, AsksOnceForAllWhoWaitAndKeepsTheAnswer) {
  EXPECT_EQ(resolve(1ms), "timed out after 1ms");
  answer({"127.0.0.1"});
  EXPECT_EQ(resolve(), "127.0.0.1");
  pass(29s);
  EXPECT_EQ(resolve(), "127.0.0.1");
  host_ = "::1";
  EXPECT_EQ(resolve(), "::1");
  TearDown();
  EXPECT_EQ(look_ups_, 1);
}

TEST_F(Resolving, RefreshesWithoutMakingAnyoneWait) {
  answer({"127.0.0.1"});
  EXPECT_EQ(resolve(), "127.0.0.1");
  pass(31s);
  EXPECT_EQ(resolve(), "127.0.0.1");
  answer({"127.0.0.2"});
  resolver_.finish();
  EXPECT_EQ(resolve(), "127.0.0.2");
}

TEST_F(Resolving, WaitsForNewAddressesAfterALongPause) {
  answer({"127.0.0.1"});
  EXPECT_EQ(resolve(), "127.0.0.1");
  pass(61s);
  answer({"127.0.0.2"});
  EXPECT_EQ(resolve(), "127.0.0.2");
}

TEST_F(Resolving, OutlastsAnOutageForAnHour) {
  answer({"127.0.0.1"});
  EXPECT_EQ(resolve(), "127.0.0.1");
  pass(59min);
  answer({});
  EXPECT_EQ(resolve(), "127.0.0.1");
  pass(2min);
  answer({});
  EXPECT_EQ(resolve(), "no such name");
}

TEST_F(Resolving, PutsAnUnreachableAddressLastAndAsksAgain) {
  answer({"127.0.0.1", "127.0.0.2"});
  EXPECT_EQ(resolve(), "127.0.0.1");
  resolver_.note_unreachable(host_, asio::ip::make_address("127.0.0.1"));
  pass(1s);
  answer({"127.0.0.1", "127.0.0.2"});
  EXPECT_EQ(resolve(), "127.0.0.2");
  resolver_.finish();
  EXPECT_EQ(look_ups_, 2);
  EXPECT_EQ(resolve(), "127.0.0.2");
}

/// A loopback server that answers every request with `status_`.
class Reloading : public testing::Test {
 protected:
  void SetUp() override { spawn(loop_.get_executor(), accept()); }
  void TearDown() override { origins_.close(); }

  Task<> accept() {
    while (true) {
      Socket socket(loop_.get_executor());
      co_await acceptor_.async_accept(socket, kAwait);
      ++connections_;
      spawn(loop_.get_executor(), serve(std::move(socket)));
    }
  }

  Task<> serve(Socket socket) {
    for (ErrorCode error; !error;) {
      std::string text;
      co_await asio::async_read_until(socket, asio::dynamic_buffer(text), "\r\n\r\n", into(error));
      text = "HTTP/1.1 " + std::to_string(status_) + " X\r\nContent-Length: 0\r\n\r\n";
      if (!error) co_await asio::async_write(socket, asio::buffer(text), into(error));
    }
  }

  static config::SettingsPtr settings(const std::string& origin, const std::string& assignment) {
    return std::make_shared<const config::Settings>(
        config::load({.origin = origin, .assignments = {"routes.0." + assignment}}).value());
  }

  unsigned fetch(const config::SettingsPtr& from) {
    const auto response = run(loop_, origins_.fetch({from, from->routes.at(0)}, {.target = "/"}));
    return response ? response->head.status : 0;
  }

  asio::io_context loop_;
  asio::basic_socket_acceptor<Tcp, Executor> acceptor_{loop_.get_executor(),
                                                       {asio::ip::address_v4::loopback(), 0}};
  const std::string url_ = "http://127.0.0.1:" + std::to_string(acceptor_.local_endpoint().port());
  unsigned status_ = 200;
  int connections_ = 0;
  const config::SettingsPtr first_ = settings(url_, "health.failures=1");
  Origins origins_{first_};
};

TEST_F(Reloading, KeepsHealthAndConnectionsByName) {
  status_ = 503;
  EXPECT_EQ(fetch(first_), 503U);
  const config::SettingsPtr second = settings(url_, "origin.1=" + url_ + "/new");
  origins_.apply(origins_.prepare(second));
  EXPECT_THAT(origins_.health(), ElementsAre(Pair(url_, false), Pair(url_ + "/new", true)));

  status_ = 200;
  const config::SettingsPtr third = settings(url_, "ttl=1s");
  origins_.apply(origins_.prepare(third));
  EXPECT_EQ(fetch(third), 200U);
  EXPECT_EQ(connections_, 1);
  EXPECT_THAT(origins_.health(), ElementsAre(Pair(url_, true)));
}

TEST_F(Reloading, StillServesTheRoutesOfEarlierSettings) {
  origins_.apply(origins_.prepare(settings(url_ + "/new", "ttl=1s")));
  EXPECT_EQ(fetch(first_), 200U);
  EXPECT_THAT(origins_.health(), ElementsAre(Pair(url_ + "/new", true)));
}

TEST_F(Reloading, LetsGoOfReplacedSettings) {
  auto second = settings(url_, "ttl=1s");
  origins_.apply(origins_.prepare(second));
  EXPECT_EQ(fetch(second), 200U);
  const std::weak_ptr replaced = std::exchange(second, nullptr);
  origins_.apply(origins_.prepare(first_));
  EXPECT_TRUE(replaced.expired());
}

TEST_F(Reloading, StartsAndStopsProbes) {
  status_ = 404;
  origins_.apply(origins_.prepare(settings(url_, "health.path=/health")));
  const auto deadline = Clock::now() + 1min;
  while (origins_.health().at(0).second && Clock::now() < deadline) loop_.run_for(1ms);
  EXPECT_THAT(origins_.health(), ElementsAre(Pair(url_, false)));
  origins_.apply(origins_.prepare(first_));
  EXPECT_THAT(origins_.health(), ElementsAre(Pair(url_, true)));
}

TEST_F(Reloading, RefusesABadCaFileAndChangesNothing) {
  const config::SettingsPtr bad =
      settings(url_ + "/new", "ca_file=" TESSERA_SOURCE_DIR "/CMakeLists.txt");
  EXPECT_THAT([&] { std::ignore = origins_.prepare(bad); },
              testing::ThrowsMessage<std::runtime_error>(HasSubstr("cannot use ca_file")));
  EXPECT_THAT(origins_.health(), ElementsAre(Pair(url_, true)));
}

}  // namespace
}  // namespace tessera::server
