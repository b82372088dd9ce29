// HTTP's rules for a shared cache, as tables.
#include <gtest/gtest.h>

#include "server/http/caching.hpp"
#include "server/http/date.hpp"
#include "server/http/vary.hpp"
#include "tests/unit/server/http_tables.hpp"

namespace tessera::server {
namespace {

using namespace std::chrono_literals;
using storage::Duration;

constexpr std::string_view kDate = "Date: Thu, 01 Jan 2026 00:00:00 GMT";
constexpr std::string_view kTenHoursOld = "Last-Modified: Wed, 31 Dec 2025 14:00:00 GMT";
constexpr std::string_view kJustModified = "Last-Modified: Thu, 01 Jan 2026 00:00:00 GMT";
constexpr std::string_view kMinute = "Cache-Control: max-age=60";
constexpr std::string_view kImage = "Content-Type: image/png";
constexpr std::string_view kTag = "ETag: \"1\"";
const storage::Time kNow = *parse_date(kDate.substr(6));

/// An exchange with an origin, on a route with the default settings.
struct Case {
  Lines response;
  Lines request;
  unsigned status = 200;
  std::optional<std::uint64_t> length = 1;
  std::vector<std::pair<unsigned, Lines>> hops;
  std::optional<Duration> ttl;

  auto with_fetched(const auto& use) const {
    const config::Route route{.ttl = ttl, .relays_cors = true};
    const auto dated = [](unsigned code, Lines lines, std::optional<std::uint64_t> bytes) {
      lines.push_back(kDate);
      return Response{code, headers_of(lines), bytes};
    };
    std::vector<Response> redirects;
    redirects.reserve(hops.size());
    for (const auto& [code, lines] : hops) redirects.push_back(dated(code, lines, 0));
    const Headers sent = headers_of(request);
    return use(
        Fetched{route, "/a", sent.view(), dated(status, response, length), kNow, kNow, redirects});
  }

  [[nodiscard]] Storable<storage::Record> record() const { return with_fetched(storable_record); }
};

TEST(Storing, IsRefusedWithItsReason) {
  for_rows<std::pair<Case, Reason>>(
      {
          {{{"Cache-Control: private, max-age=60"}}, Reason::is_private},
          {{.response = {"Cache-Control: private"}, .ttl = 1h}, Reason::is_private},
          {{{"Cache-Control: NO-STORE"}}, Reason::no_store},
          {{.response = {"Cache-Control: max-age=60, must-understand"}, .status = 299},
           Reason::no_store},
          {{{kMinute, "CDN-Cache-Control: no-store"}}, Reason::no_store},
          {{{kMinute, "CDN-Cache-Control: no-store, max-age=soon"}}, Reason::no_store},
          {{{"Cache-Control: no-store", "CDN-Cache-Control: max-age=\"60\""}}, Reason::no_store},
          {{{kMinute, "Set-Cookie: a=b"}}, Reason::set_cookie},
          {{{kMinute, "Vary: Accept, *"}}, Reason::vary_star},
          {{{kMinute}, {"Authorization: a"}}, Reason::authorization},
          {{.status = 302}, Reason::status},
          {{.response = {kTag}, .status = 301}, Reason::status},
          {{.response = {kMinute}, .status = 416}, Reason::status},
          {{}, Reason::no_lifetime},
          {{{kJustModified}}, Reason::no_lifetime},
          {{{kImage}, {"Cookie: a=b"}}, Reason::no_lifetime},
          {{.response = {kImage}, .length = 0}, Reason::no_lifetime},
          {{{"Cache-Control: no-cache"}}, Reason::no_validator},
          {{{"Expires: 0"}}, Reason::no_validator},
          {{.response = {kImage}, .length = std::nullopt}, Reason::no_validator},
          {{.response = {kMinute}, .hops = {{302, {}}}}, Reason::followed_redirect},
          {{.response = {kMinute}, .hops = {{301, {}}, {301, {"Cache-Control: private"}}}},
           Reason::followed_redirect},
          {{.response = {kMinute}, .hops = {{301, {"Set-Cookie: a=b"}}}},
           Reason::followed_redirect},
      },
      [](const Case& given, Reason reason) {
        const auto record = given.record();
        EXPECT_EQ(name_of(record ? Reason::none : record.error()), name_of(reason));
      });
}

TEST(Storing, GivesTheTimeLeftByTheFirstRuleThatApplies) {
  for_rows<std::pair<Case, Duration>>(
      {
          {{.response = {kMinute}, .ttl = 5s}, 5s},
          {{.response = {kMinute}, .status = 404, .ttl = 5s}, 60s},
          {{{kMinute, "CDN-Cache-Control: max-age=7", "Surrogate-Control: max-age=8"}}, 7s},
          {{{kMinute, "CDN-Cache-Control: max-age=1, max-age=7;why=because"}}, 7s},
          {{{kMinute, "CDN-Cache-Control: max-age=7, no-store=?0"}}, 7s},
          {{{kMinute, "CDN-Cache-Control: max-age=7, no-store=5"}}, 7s},
          {{{kMinute, "CDN-Cache-Control: max-age=7, s-maxage=\"9\""}}, 7s},
          {{{kMinute, "CDN-Cache-Control: max-age=\"7\""}}, 60s},
          {{{kMinute, "CDN-Cache-Control: max-age=7.5"}}, 60s},
          {{{kMinute, "CDN-Cache-Control: max-age=7, &&&"}}, 60s},
          {{{kMinute, "Surrogate-Control: max-age=8"}}, 8s},
          {{{kMinute, "Surrogate-Control: content=\"ESI/1.0\""}}, 60s},
          {{{"Cache-Control: max-age=60, s-maxage=9"}}, 9s},
          {{{"Cache-Control: max-age=\"9\", max-age=60"}}, 9s},
          {{{"Cache-Control: max-age=60, no-store, must-understand"}}, 60s},
          {{{"Cache-Control: public, max-age=60"}, {"Authorization: a"}}, 60s},
          {{{"Cache-Control: max-age=soon", kTag}}, 0s},
          {{{"Expires: Thu, 01 Jan 2026 00:02:00 GMT"}}, 120s},
          {{{kMinute, "Age: 10, 50"}}, 50s},
          {{{kMinute, "Age: old"}}, 60s},
          {{{kMinute, "Age: -10"}}, 60s},
          {{{kMinute, "Age: 10.5"}}, 60s},
          {{.status = 404}, 1s},
          {{{"Content-Type: application/x-mpegURL"}}, 1s},
          {{{kImage}}, 1h},
          {{{kImage, kTag}, {"Cookie: a=b"}}, 1h},
          {{{kTenHoursOld}}, 1h},
          {{{"Last-Modified: Wed, 31 Dec 2025 23:59:59 GMT"}}, 0s},
          {{{"Last-Modified: Mon, 01 Jan 2001 00:00:00 GMT"}}, 24h},
          {{.response = {kMinute}, .hops = {{302, {"Cache-Control: max-age=30", "Age: 10"}}}}, 20s},
          {{.response = {kMinute}, .hops = {{301, {}}}}, 60s},
          {{.response = {"Cache-Control: max-age=86400"}, .hops = {{301, {}}}}, 1h},
          {{.response = {kMinute}, .hops = {{302, {}}}, .ttl = 5s}, 5s},
      },
      [](const Case& given, Duration left) {
        const auto record = given.record();
        ASSERT_TRUE(record) << name_of(record.error());
        EXPECT_EQ((record->freshness.born_at + record->freshness.lifetime - kNow).count(),
                  left.count());
      });
}

TEST(Storing, SelectsByVaryAndByWhatOriginsLeaveUnsaid) {
  for_rows<std::pair<Case, std::vector<std::string>>>(
      {
          {{{kMinute, "Vary: Cookie, accept", "Vary: Accept, Accept-Encoding"}},
           {"accept", "cookie"}},
          {{{kMinute}, {"Origin: a"}}, {"origin"}},
          {{{kMinute, "Access-Control-Allow-Origin: *"}, {"Origin: a"}}, {}},
          {{.response = {kMinute}, .status = 301}, {":follow", "x-forwarded-proto"}},
          {{.response = {kMinute}, .hops = {{301, {"Vary: Cookie"}}}},
           {":follow", "cookie", "x-forwarded-proto"}},
      },
      [](const Case& given, const auto& fields) { EXPECT_EQ(given.record()->vary, fields); });
}

TEST(Reusing, FollowsTheOriginAndTheClient) {
  for_rows<std::tuple<std::string_view, Lines, Duration, Reuse>>(
      {
          {kMinute, {}, 59s, Reuse::fresh},
          {kMinute, {}, 60s, Reuse::must_validate},
          {kMinute, {"Cache-Control: no-cache"}, 0s, Reuse::must_validate},
          {kMinute, {"Pragma: no-cache"}, 0s, Reuse::must_validate},
          {kMinute, {"Pragma: no-cache", "Cache-Control: max-age=9"}, 0s, Reuse::fresh},
          {kMinute, {"Cache-Control: max-age=9"}, 9s, Reuse::must_validate},
          {kMinute, {"Cache-Control: min-fresh=30"}, 31s, Reuse::must_validate},
          {kMinute, {"Cache-Control: max-stale=9"}, 68s, Reuse::stale_accepted},
          {kMinute, {"Cache-Control: max-stale=9"}, 70s, Reuse::must_validate},
          {"Cache-Control: max-age=60, must-revalidate",
           {"Cache-Control: max-stale"},
           61s,
           Reuse::must_validate},
          {"Cache-Control: s-maxage=60", {"Cache-Control: max-stale"}, 61s, Reuse::must_validate},
          {"Cache-Control: max-age=60, stale-while-revalidate=9",
           {},
           68s,
           Reuse::stale_while_revalidate},
          {"Cache-Control: max-age=60, stale-while-revalidate=9", {}, 69s, Reuse::must_validate},
      },
      [](std::string_view control, const Lines& request, Duration age, Reuse allowed) {
        const auto client = client_directives({}, headers_of(request).view());
        EXPECT_EQ(reuse(Case{{control}}.record()->freshness, client, kNow + age), allowed);
      });
}

TEST(Versions, AreJoinedOnlyOnProof) {
  const std::vector<std::pair<unsigned, Lines>> to_b{{301, {"Location: /b"}}};
  const std::vector<std::pair<unsigned, Lines>> to_c{{301, {"Location: /c"}}};
  for_rows<std::tuple<Case, Case, bool>>(
      {
          {{{kTag}}, {{kTag}}, true},
          {{{kTag}}, {{"ETag: \"2\""}}, false},
          {{{kTag}}, {{kTag, "Content-Encoding: gzip"}}, false},
          {{{"ETag: W/\"1\"", kTenHoursOld}}, {{"ETag: W/\"1\"", kTenHoursOld}}, false},
          {{{kTenHoursOld}}, {{kTenHoursOld}}, true},
          {{{kMinute, kJustModified}}, {{kJustModified}}, false},
          {{{kTag}}, {.response = {kTag}, .hops = to_b}, true},
          {{{kTenHoursOld}}, {.response = {kTenHoursOld}, .hops = to_b}, false},
          {{.response = {kTag}, .hops = to_b}, {.response = {kTag}, .hops = to_b}, true},
          {{.response = {kTag}, .hops = to_b}, {.response = {kTag}, .hops = to_c}, false},
      },
      [](const Case& stored, const Case& later, bool joined) {
        const auto check = [&](const Fetched& fetched) {
          return same_bytes(*stored.record(), fetched);
        };
        EXPECT_EQ(later.with_fetched(check), joined);
      });
}

TEST(Conditions, AreAnsweredInTheOrderOfRfc9110) {
  const Headers stored = headers_of({kTag, kTenHoursOld, kDate});
  for_rows<std::pair<Lines, std::optional<unsigned>>>(
      {
          {{}, std::nullopt},
          {{"If-None-Match: \"0\", W/\"1\""}, 304},
          {{"If-None-Match: *"}, 304},
          {{"If-None-Match: \"0\"", "If-Modified-Since: Thu, 01 Jan 2026 00:00:00 GMT"},
           std::nullopt},
          {{"If-Modified-Since: Wed, 31 Dec 2025 14:00:00 GMT"}, 304},
          {{"If-Modified-Since: Wed, 31 Dec 2025 13:59:59 GMT"}, std::nullopt},
          {{"If-Modified-Since: yesterday"}, std::nullopt},
          {{"If-Match: \"1\""}, std::nullopt},
          {{"If-Match: W/\"1\"", "If-None-Match: \"1\""}, 412},
          {{"If-Unmodified-Since: Wed, 31 Dec 2025 13:59:59 GMT"}, 412},
      },
      [&](const Lines& request, std::optional<unsigned> status) {
        EXPECT_EQ(failed_condition(headers_of(request).view(), stored.view()), status);
      });
}

TEST(Directories, TakeResponsesThatOnlyLeaveOutCorsOrWhatFollowsARedirect) {
  using Fields = std::vector<std::string>;
  for_rows<std::tuple<Fields, Fields, bool>>(
      {
          {{"accept"}, {"accept"}, true},
          {{"accept"}, {}, false},
          {{"accept"}, {"accept", "origin"}, false},
          {{"origin"}, {}, true},
          {{"cookie", "origin"}, {"origin"}, false},
          {{":follow", "accept"}, {":follow"}, true},
          {{":follow"}, {}, false},
      },
      [](const Fields& listed, const Fields& fields, bool fits) {
        EXPECT_EQ(fits_directory(listed, fields), fits);
      });
}

TEST(Directories, KeepTheirFieldsInEachKey) {
  const storage::Record directory{.key = "/a", .version = 0xf1, .vary = {"accept", "cookie"}};
  const std::string key =
      alternative_key(directory, headers_of({"Accept: a = b,  c"}).view(), false);
  EXPECT_EQ(key, "/a\nf1 accept=a = b,c,\rcookie\r");
  EXPECT_EQ(fields_in_key(key), directory.vary);
  EXPECT_TRUE(fields_in_key("/a").empty());
}

}  // namespace
}  // namespace tessera::server
