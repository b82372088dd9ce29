#include <gtest/gtest.h>

#include <set>

#include "server/admin/access.hpp"
#include "server/routing/redirects.hpp"
#include "server/telemetry/decisions.hpp"
#include "server/telemetry/top_objects.hpp"

namespace tessera::server {
namespace {

config::Address address(std::string_view text) {
  return config::Address::parse(text).value_or(config::Address());
}

config::RedirectRule rule(std::string_view network, const std::string& target) {
  return {{config::Network::parse(network).value_or(config::Network())}, {{.name = target}}};
}

void make_all_healthy(Redirects& redirects) {
  for (const config::Origin& target : redirects.targets()) redirects.set_healthy(target, true);
}

TEST(Redirects, TakeTheLongestNetworkAndMarkTheUrl) {
  const config::Redirect settings{
      .to = {{.name = "http://any"}},
      .map = {rule("10.1.0.0/16", "http://near"), rule("10.0.0.0/8", "http://far")}};
  Redirects redirects(settings);
  EXPECT_EQ(redirects.location(address("10.1.2.3"), "/a", "/a"), std::nullopt);
  make_all_healthy(redirects);
  EXPECT_EQ(redirects.location(address("10.1.2.3"), "/a", "/a"),
            "http://near/a?tessera-redirected=1");
  EXPECT_EQ(redirects.location(address("10.2.2.3"), "/a", "/a?b"),
            "http://far/a?b&tessera-redirected=1");
  EXPECT_EQ(redirects.location(address("::1"), "/a", "/a"), "http://any/a?tessera-redirected=1");
}

TEST(Redirects, LosingATargetMovesOnlyItsKeys) {
  const config::Redirect settings{.to = {{.name = "a"}, {.name = "b"}, {.name = "c"}}};
  Redirects redirects(settings);
  std::set<char> used;
  for (int key = 0; key < 100; ++key) {
    const auto target = [&] {
      return redirects.location({}, std::to_string(key), "/").value_or("-").front();
    };
    make_all_healthy(redirects);
    const char before = target();
    used.insert(before);
    redirects.set_healthy(settings.to[0], false);
    EXPECT_EQ(target() == before, before != 'a');
  }
  EXPECT_EQ(used, std::set({'a', 'b', 'c'}));
}

TEST(Decisions, GiveTheLastOfAKeyAndNeverAnothers) {
  Decisions decisions;
  decisions.note("/a", {.reason = "first"});
  decisions.note("/a", {.reason = "second"});
  EXPECT_EQ(decisions.last("/a").value_or(policy::Decision()).reason, "second");
  for (int key = 0; key < 200'000; ++key) decisions.note(std::to_string(key), {});
  EXPECT_FALSE(decisions.last("/b"));
}

unsigned status_of(std::string host, std::string_view headers, std::string_view token = "") {
  const auto allowed =
      admin::authorize({.host = std::move(host), .headers = Headers(headers)}, token);
  return allowed ? 200 : allowed.error().status;
}

TEST(AdminAccess, WithoutATokenNeedsALoopbackHost) {
  for (const char* host : {"localhost", "127.0.0.1", "[::1]"}) EXPECT_EQ(status_of(host, ""), 200);
  for (const char* host : {"", "localhost.example", "127.0.0.1.example", "192.0.2.1"}) {
    EXPECT_EQ(status_of(host, ""), 403);
  }
}

TEST(AdminAccess, WithATokenNeedsExactlyThatToken) {
  EXPECT_EQ(status_of("edge", "Authorization: bearer secret\r\n", "secret"), 200);
  for (const char* headers : {"", "Authorization: Bearer secre\r\n", "Authorization: secret\r\n"}) {
    EXPECT_EQ(status_of("localhost", headers, "secret"), 401);
  }
}

TEST(AdminAccess, RefusesPagesOfOtherOrigins) {
  EXPECT_EQ(status_of("localhost", "Host: localhost:1\r\nOrigin: http://localhost:1\r\n"), 200);
  EXPECT_EQ(status_of("localhost", "Host: localhost:1\r\nOrigin: http://localhost:2\r\n"), 403);
  EXPECT_EQ(status_of("localhost", "Host: localhost:1\r\nOrigin: null\r\n"), 403);
}

constexpr storage::Time kNoon{std::chrono::hours(12)};

TEST(TopObjects, KeepThePopularThroughAFloodOfOthers) {
  TopObjects objects;
  for (int key = 0; key < 10'000; ++key) {
    objects.add(std::to_string(key), 1, kNoon);
    if (key % 50 == 0) objects.add("/first", 1, kNoon);
    if (key % 100 == 0) objects.add("/second", 1, kNoon);
  }
  const auto top = objects.top(10'000, kNoon);
  ASSERT_EQ(top.size(), TopObjects::kKeys);
  EXPECT_EQ(top[0].key, "/first");
  EXPECT_EQ(top[0].hits, 200);
  EXPECT_EQ(top[1].key, "/second");
  EXPECT_EQ(top[2].hits, 1);
}

TEST(TopObjects, ForgetByHalves) {
  TopObjects objects;
  objects.add("/a", 40, kNoon);
  EXPECT_EQ(objects.top(1, kNoon + 2 * TopObjects::kHalfLife).at(0).hits, 10);
  EXPECT_TRUE(objects.top(1, kNoon + std::chrono::days(9)).empty());
}

TEST(HitSampler, TakesAllOfFewHitsAndFewOfMany) {
  constexpr unsigned kMany = 1'000'000;
  HitSampler sampler;
  unsigned taken = 0;
  unsigned estimate = 0;
  for (unsigned hit = 0; hit < kMany; ++hit) {
    const unsigned weight = sampler.weigh(kNoon);
    taken += weight > 0 ? 1 : 0;
    estimate += weight;
  }
  EXPECT_LT(taken, 600);
  EXPECT_NEAR(estimate, kMany, 0.5 * kMany);
  for (int hit = 0; hit < 30; ++hit) EXPECT_EQ(sampler.weigh(kNoon + std::chrono::seconds(1)), 1);
}

}  // namespace
}  // namespace tessera::server
