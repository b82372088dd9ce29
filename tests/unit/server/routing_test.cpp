#include <gtest/gtest.h>

#include <algorithm>
#include <random>

#include "server/routing/routes.hpp"
#include "server/routing/urls.hpp"

namespace tessera::server {
namespace {

using Keys = std::vector<std::string>;

config::Settings with_routes(std::vector<config::Route> routes) {
  config::Settings settings{.routes = std::move(routes)};
  settings.route_table = config::RouteTable(settings.routes);
  return settings;
}

config::Settings two_hosts() {
  return with_routes({{.hosts = {"a.example"}, .prefix = "/img/"},
                      {.hosts = {"b.example"}},
                      {.prefix = "/video/"}});
}

TEST(Urls, BecomeTheKeysOfTheirSourcesAndOfPlainFiles) {
  EXPECT_EQ(keys_at(two_hosts(), "https://A.example:8443/img/a b.jpg?w=5&v=2"),
            (Keys{"a.example/img/a%20b.jpg?v=2", "a.example/img/a%20b.jpg?w=5&v=2"}));
  EXPECT_EQ(keys_at(two_hosts(), "/video/v"), (Keys{"/video/v", "b.example/video/v"}));
  EXPECT_EQ(keys_at(two_hosts(), "http://c.example/x").error().status, 404);
  EXPECT_EQ(keys_at(two_hosts(), "x").error().status, 400);
}

TEST(Urls, APrefixCoversEveryRouteThatItReaches) {
  EXPECT_EQ(key_prefixes(two_hosts(), "/"), (Keys{"*/", "/"}));
  EXPECT_EQ(key_prefixes(two_hosts(), "http://a.example/im"), Keys{"a.example/im"});
  EXPECT_EQ(key_prefixes(two_hosts(), "http://a.example/video/1"), Keys{"/video/1"});
  EXPECT_EQ(key_prefixes(two_hosts(), "http://b.example/"), Keys{"b.example/"});
}

TEST(Urls, ABarePathStandsForHostsThatCannotBeListed) {
  const config::Settings settings = with_routes(
      {{.hosts = {"*.example"}, .prefix = "/a"}, {.prefix = "/b", .preserve_host = true}});
  EXPECT_EQ(keys_at(settings, "/a/x"), Keys{"*/a/x"});
  EXPECT_EQ(keys_at(settings, "/b/x"), (Keys{"*/b/x", "/b/x"}));
  EXPECT_EQ(keys_at(settings, "http://c:81/b/x"), (Keys{"c/b/x", "c:81/b/x"}));
  EXPECT_EQ(objects_at(settings, "/a/x").error().status, 400);
  EXPECT_EQ(objects_at(settings, "http://c:81/b/x").value().at(0).key, "c:81/b/x");
}

/// How well `route` suits a request by the documented order, the greater the better; nothing if not
/// at all.
std::optional<std::tuple<std::size_t, std::size_t, bool>> rank(const config::Route& route,
                                                               const std::string& host,
                                                               const std::string& path) {
  std::optional<std::size_t> by_host = route.hosts.empty() ? std::optional(0) : std::nullopt;
  for (const std::string& listed : route.hosts) {
    if (listed == host) by_host = SIZE_MAX;
    if (listed.starts_with('*') && host.ends_with(listed.substr(1)))
      by_host = std::max(by_host.value_or(0), listed.size());
  }
  const bool has_extension = route.extensions.empty() || path.ends_with("." + route.extensions[0]);
  if (!by_host || !config::is_below(route.prefix, path) || !has_extension ||
      (route.path_regex && !route.path_regex->expand("/", path))) {
    return std::nullopt;
  }
  return std::tuple(*by_host, route.prefix.size(), route.is_narrowed());
}

TEST(RouteTable, ChoosesAsAScanOfAllRoutesWould) {
  std::mt19937 random(1);  // NOLINT(cert-msc32-c,cert-msc51-cpp)
  const auto any = [&](const std::vector<std::string>& all) { return all[random() % all.size()]; };
  for (int round = 0; round < 200; ++round) {
    std::vector<config::Route> routes(1 + random() % 12);
    for (config::Route& route : routes) {
      while (random() % 2 == 0) route.hosts.push_back(any({"x", "a.x", "*.x", "*.a.x"}));
      route.prefix = any({"/", "/a", "/a/", "/a/b", "/b"});
      if (random() % 3 == 0) route.extensions = {any({"ts", "jpg"})};
      if (random() % 3 == 0)
        route.path_regex = config::PathPattern::compile(any({"^/a", "b", "s$"})).value();
    }
    const config::RouteTable table(routes);
    for (int request = 0; request < 50; ++request) {
      const std::string host = any({"", "x", "a.x", "b.x", "b.a.x", "ax"});
      const std::string path = any({"/a", "/ab", "/a/b", "/b/a", "/"}) + any({"", ".ts", "/c.jpg"});
      const auto best = std::ranges::max_element(
          routes, {}, [&](const auto& route) { return rank(route, host, path); });
      const auto expected = rank(*best, host, path)
                                ? std::optional<std::size_t>(best - routes.begin())
                                : std::nullopt;
      ASSERT_EQ(table.find(host, path), expected) << round << ' ' << host << path;
    }
  }
}

}  // namespace
}  // namespace tessera::server
