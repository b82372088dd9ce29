#include "server/http/lifetime.hpp"

#include <algorithm>

#include "server/http/cache_control.hpp"
#include "server/http/date.hpp"
#include "server/http/media_type.hpp"
#include "server/http/target.hpp"

namespace tessera::server {
namespace {

using namespace std::chrono_literals;
using storage::Duration;

constexpr Duration kLongestHeuristic = 24h;
constexpr Duration kNoLimit = std::chrono::years(100);

bool is_any(unsigned status, std::initializer_list<unsigned> statuses) {
  return std::find(statuses.begin(), statuses.end(), status) != statuses.end();
}

bool is_cacheable_by_default(unsigned status) {
  return is_any(status, {200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501});
}

bool is_understood(unsigned status) {
  return is_cacheable_by_default(status) ||
         is_any(status, {302, 303, 307, 400, 403, 500, 502, 503, 504});
}

std::optional<std::chrono::sys_seconds> date_of(HeaderView headers, std::string_view name) {
  return parse_date(headers.get(name).value_or(""));
}

/// What the origin tells this cache.
struct Directives : CacheControl {
  bool targeted = false;  ///< They came in a header for CDNs, so Expires does not count either.
};

Directives directives_of(HeaderView headers) {
  if (const auto cdn = parse_targeted_cache_control(headers.joined("CDN-Cache-Control"))) {
    return {*cdn, true};
  }
  const CacheControl surrogate = parse_cache_control(headers.joined("Surrogate-Control"));
  if (!surrogate.malformed && (surrogate.max_age || surrogate.no_store)) return {surrogate, true};
  return {parse_cache_control(headers.joined("Cache-Control"))};
}

std::optional<Duration> stated_lifetime(const Directives& control, HeaderView headers,
                                        storage::Time date) {
  if (control.s_maxage) return control.s_maxage;
  if (control.max_age) return control.max_age;
  if (control.targeted || !headers.has("Expires")) return std::nullopt;
  const auto expires = parse_date(headers.joined("Expires"));
  return expires ? std::max<Duration>(*expires - date, 0s) : 0s;
}

std::optional<Duration> lifetime_by_status(const config::Route& route, unsigned status) {
  auto listed = route.status_ttl.find(status);
  // Any client can draw these from an origin, for any URL.
  const bool blames_request =
      is_any(status, {400, 401, 406, 407, 408, 411, 413, 414, 415, 417, 421, 429, 431});
  if (listed == route.status_ttl.end() && !blames_request)
    listed = route.status_ttl.find(status / 100);
  return listed == route.status_ttl.end() ? std::nullopt : std::optional(listed->second);
}

/// Whether a response may have been made for the request's cookie. A 200 with a validator is taken
/// for a plain file.
bool may_depend_on_cookie(const Fetched& fetched, unsigned status, HeaderView headers) {
  const bool is_file = status == 200 && (headers.has("ETag") || headers.has("Last-Modified"));
  return fetched.request_headers.has("Cookie") && !is_file && !directives_of(headers).is_public;
}

/// For a response that says nothing of its lifetime.
Duration assumed_lifetime(const Fetched& fetched, unsigned status, HeaderView headers,
                          std::optional<std::uint64_t> length, storage::Time date) {
  const config::Route& route = fetched.route;
  const auto by_status = lifetime_by_status(route, status);
  if (by_status && status != 200)
    return may_depend_on_cookie(fetched, status, headers) ? 0s : *by_status;
  if (fetched.is_hop && route.follow_redirects) return kNoLimit;
  if (fetched.is_hop && (status == 301 || status == 308)) return route.default_ttl;
  if (status == 404 || status == 410) {
    // What is missing now, a live segment say, may be there in a moment.
    if (!headers.has("Last-Modified") || is_media_type(media_type_of(fetched.target))) {
      return route.error_ttl;
    }
  }
  const std::string_view type = media_type_of(fetched.target, headers);
  if (is_playlist_type(type) || is_playlist_type(media_type_of(fetched.target))) {
    return kPlaylistLifetime;
  }
  const bool is_media = is_media_type(type) || route.origin.kind == config::Origin::Kind::folder;
  // A video or a picture of no bytes is one whose writing has only begun.
  if (status == 200 && is_media_type(type) && length == 0U) return 0s;
  if (may_depend_on_cookie(fetched, status, headers)) return 0s;
  if (by_status) return *by_status;
  if (status == 200 && is_media && route.default_ttl > 0s) return route.default_ttl;
  const auto modified = date_of(headers, "Last-Modified");
  if (!modified) return 0s;
  // In whole seconds, or the rounding of two dates would give a file written just now a lifetime.
  const Duration tenth = std::chrono::floor<std::chrono::seconds>((date - *modified) / 10);
  return std::clamp<Duration>(tenth, 0s, kLongestHeuristic);
}

/// The first member of Age. One that cannot be read is ignored (RFC 9111, section 5.1).
Duration stated_age(HeaderView headers) {
  const std::string ages = headers.joined("Age");
  const auto members = split_list(ages);
  return members.empty() ? 0s : parse_seconds(members.front()).value_or(0s);
}

/// RFC 9111, section 4.2.3.
storage::Time birth(const Fetched& fetched, storage::Time date) {
  const Duration age = stated_age(fetched.response.headers.view());
  // The origin held the request until it had this answer, which is no older for that.
  const storage::Time asked =
      is_blocking_reload(fetched.target) ? fetched.received_at : fetched.requested_at;
  // Date has whole seconds, so up to one of the apparent age is only rounding.
  return std::min({date + 1s, asked - age, fetched.received_at});
}

/// Whether the answer to a request with Authorization may go to others.
bool outlasts_authorization(const Directives& control) {
  return control.is_public || control.must_revalidate || control.s_maxage;
}

Storable<> check_shareable(const Fetched& fetched, unsigned status, const Directives& control) {
  if (control.is_private) return tl::unexpected(Reason::is_private);
  if (control.must_understand ? !is_understood(status) : control.no_store) {
    return tl::unexpected(Reason::no_store);
  }
  if (is_any(status, {304, 412, 416})) return tl::unexpected(Reason::status);
  if (!fetched.is_hop && may_answer_forwarded_query(fetched.route, status)) {
    return tl::unexpected(Reason::forwarded_query);
  }
  if (fetched.request_headers.has("Authorization") && !outlasts_authorization(control)) {
    return tl::unexpected(Reason::authorization);
  }
  return {};
}

/// Adds to `freshness` whether, and for how long, the response may be served once it has expired.
storage::Freshness with_staleness(storage::Freshness freshness, const config::Route& route,
                                  unsigned status, const Directives& control) {
  const bool strict = control.no_cache || control.must_revalidate || control.proxy_revalidate;
  const bool allows_stale = control.stale_while_revalidate || control.stale_if_error;
  freshness.must_revalidate = strict || (control.s_maxage && !allows_stale);
  if (freshness.must_revalidate || status >= 400) return freshness;
  const auto stated_or = [](CacheControl::Seconds stated, Duration by_route) {
    return stated ? Duration(*stated) : by_route;
  };
  freshness.stale_while_revalidate =
      stated_or(control.stale_while_revalidate, route.stale_while_revalidate);
  freshness.stale_if_error = stated_or(control.stale_if_error, route.stale_if_error);
  return freshness;
}

}  // namespace

Storable<storage::Freshness> freshness_of(const Fetched& fetched, unsigned status,
                                          HeaderView headers, std::optional<std::uint64_t> length) {
  const config::Route& route = fetched.route;
  const Directives control = directives_of(headers);
  if (auto shareable = check_shareable(fetched, status, control); !shareable) {
    return tl::unexpected(shareable.error());
  }
  const auto dated = date_of(headers, "Date");
  const storage::Time date = dated ? *dated : fetched.received_at;
  auto lifetime = stated_lifetime(control, headers, date);
  const bool may_assume = is_cacheable_by_default(status) || control.is_public ||
                          lifetime_by_status(route, status) ||
                          (fetched.is_hop && route.follow_redirects);
  if (route.ttl && (fetched.is_hop || (status / 100 == 2 && (lifetime || may_assume)))) {
    return storage::Freshness{fetched.received_at, *route.ttl, route.stale_while_revalidate,
                              route.stale_if_error};
  }
  if (!lifetime && !may_assume) return tl::unexpected(Reason::status);
  if (!lifetime && fetched.is_hop && route.follow_redirects &&
      may_depend_on_cookie(fetched, status, headers)) {
    return storage::Freshness{.born_at = fetched.received_at, .must_revalidate = true};
  }
  if (!lifetime) {
    lifetime = std::min(assumed_lifetime(fetched, status, headers, length, date),
                        fetched.longest_assumed.value_or(kNoLimit));
  }
  return with_staleness({birth(fetched, date), control.no_cache ? 0s : *lifetime}, route, status,
                        control);
}

bool is_lifetime_assumed(const config::Route& route, HeaderView response) {
  const Directives control = directives_of(response);
  return !route.ttl && !control.no_cache && !stated_lifetime(control, response, {});
}

bool may_answer_forwarded_query(const config::Route& route, unsigned status) {
  if (route.query.forward.empty() || status / 100 == 2) return false;
  return !is_any(status, {404, 410}) || !route.status_ttl.contains(status);
}

bool is_blocking_reload(std::string_view target) {
  return std::ranges::count(raw_query_members(target), "_HLS_msn",
                            [](auto member) { return name_of(member); }) > 0;
}

bool is_personal(HeaderView response) {
  const Directives control = directives_of(response);
  return control.is_private || (control.no_store && !control.must_understand);
}

bool may_be_personal(const Fetched& fetched, const Response& response) {
  const HeaderView headers = response.headers.view();
  return is_personal(headers) || headers.has("Set-Cookie") ||
         (fetched.request_headers.has("Authorization") &&
          !outlasts_authorization(directives_of(headers)));
}

}  // namespace tessera::server
