#include "server/http/caching.hpp"

#include <algorithm>

#include "config/text.hpp"
#include "server/http/cache_control.hpp"
#include "server/http/date.hpp"
#include "server/http/media_type.hpp"

namespace tessera::server {
namespace {

using namespace std::chrono_literals;
using storage::Duration;

constexpr Duration kPlaylistLifetime = 1s;
constexpr Duration kLongestHeuristic = 24h;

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
  for (const std::string_view name : {"CDN-Cache-Control", "Surrogate-Control"}) {
    const std::string value = headers.joined(name);
    const CacheControl control = parse_cache_control(value);
    const bool says_something = name.starts_with("CDN") || control.max_age || control.no_store;
    if (!value.empty() && !control.malformed && says_something) return {control, true};
  }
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

/// For a response that says nothing of its lifetime.
Duration assumed_lifetime(const Fetched& fetched, unsigned status, HeaderView headers,
                          storage::Time date) {
  const config::Route& route = fetched.route;
  if (status == 404 || status == 410) {
    // What is missing now, a live segment say, may be there in a moment.
    if (!headers.has("Last-Modified") || is_media_type(media_type_of(fetched.target))) {
      return route.error_ttl;
    }
  }
  std::string_view type = headers.get("Content-Type").value_or("");
  if (type.empty() || essence(type).ends_with("/octet-stream"))
    type = media_type_of(fetched.target);
  if (is_playlist_type(type) || is_playlist_type(media_type_of(fetched.target))) {
    return kPlaylistLifetime;
  }
  const bool is_media = is_media_type(type) || route.origin.kind == config::Origin::Kind::folder;
  if (status == 200 && is_media && route.default_ttl > 0s) return route.default_ttl;
  const auto modified = date_of(headers, "Last-Modified");
  return modified ? std::clamp<Duration>((date - *modified) / 10, 0s, kLongestHeuristic) : 0s;
}

/// The first member of Age, 0 with none, and nothing if it cannot be read.
CacheControl::Seconds stated_age(HeaderView headers) {
  const std::string ages = headers.joined("Age");
  const auto members = split_list(ages);
  return members.empty() ? 0s : parse_seconds(members.front());
}

/// RFC 9111, section 4.2.3.
storage::Time birth(const Fetched& fetched, storage::Time date, Duration age) {
  // Date has whole seconds, so up to one of the apparent age is only rounding.
  return std::min({date + 1s, fetched.requested_at - age, fetched.received_at});
}

std::optional<storage::Freshness> freshness_of(const Fetched& fetched, unsigned status,
                                               HeaderView headers) {
  const config::Route& route = fetched.route;
  const Directives control = directives_of(headers);
  if (control.must_understand ? !is_understood(status) : control.no_store) return std::nullopt;
  if (control.is_private || is_any(status, {304, 412, 416})) return std::nullopt;
  if (fetched.request_headers.has("Authorization") &&
      !(control.is_public || control.must_revalidate || control.s_maxage)) {
    return std::nullopt;
  }
  const auto dated = date_of(headers, "Date");
  const storage::Time date = dated ? *dated : fetched.received_at;
  auto lifetime = stated_lifetime(control, headers, date);
  if (!lifetime && !is_cacheable_by_default(status) && !control.is_public) return std::nullopt;
  if (!lifetime) lifetime = assumed_lifetime(fetched, status, headers, date);

  const auto age = stated_age(fetched.response.headers.view());
  storage::Freshness freshness{birth(fetched, date, age.value_or(0s)),
                               control.no_cache || !age ? 0s : *lifetime};
  if (route.ttl && status / 100 == 2)
    return storage::Freshness{fetched.received_at, *route.ttl, route.stale_while_revalidate,
                              route.stale_if_error};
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

std::vector<std::string> tags_of(HeaderView headers) {
  std::string text = headers.joined("Surrogate-Key");
  std::replace(text.begin(), text.end(), ' ', ',');
  text += "," + headers.joined("Cache-Tag");
  const auto tags = split_list(text);
  return {tags.begin(), tags.end()};
}

/// Origins are always asked for the identity coding, so Accept-Encoding selects nothing.
std::vector<std::string> vary_of(HeaderView headers) {
  const std::string text = config::lower_case(headers.joined("Vary"));
  std::vector<std::string> names;
  for (const std::string_view name : split_list(text)) {
    if (name != "accept-encoding") names.emplace_back(name);
  }
  std::sort(names.begin(), names.end());
  names.erase(std::unique(names.begin(), names.end()), names.end());
  return names;
}

/// Sets all that `record` derives from its headers. False if it may not be stored.
bool describe(storage::Record& record, const Fetched& fetched, Headers headers) {
  for (const auto* name : {"Age", "Accept-Ranges", "Set-Cookie"}) headers.remove(name);
  if (fetched.response.status == 206) headers.remove("Content-Range");
  const auto freshness = freshness_of(fetched, record.status, headers.view());
  record.headers = headers.text();
  record.freshness = freshness.value_or(storage::Freshness{.born_at = fetched.received_at});
  record.tags = tags_of(headers.view());
  record.vary = vary_of(headers.view());
  return freshness && std::find(record.vary.begin(), record.vary.end(), "*") == record.vary.end();
}

}  // namespace

std::optional<storage::Record> storable_record(const Fetched& fetched) {
  const Response& response = fetched.response;
  const HeaderView headers = response.headers.view();
  storage::Record record{.origin = fetched.route.origin.name,
                         .status = response.status == 206 ? 200 : response.status,
                         .validator = strong_validator(fetched.route, headers)};
  if (headers.has("Set-Cookie") || !describe(record, fetched, response.headers))
    return std::nullopt;
  const storage::Freshness& freshness = record.freshness;
  const Duration use =
      freshness.lifetime + freshness.stale_while_revalidate + freshness.stale_if_error;
  const bool renewable =
      record.status == 200 && (headers.has("ETag") || headers.has("Last-Modified"));
  return use > 0s || renewable ? std::optional(std::move(record)) : std::nullopt;
}

bool renew(storage::Record& record, const Fetched& fetched) {
  Headers headers{HeaderView(record.headers)};
  auto fields = fetched.response.headers.view().fields();
  // These describe the stored bytes, which stay.
  std::erase_if(fields, [](const Field& field) {
    return is_one_of(field.name, {"Content-Encoding", "Content-Range", "Content-MD5", "ETag"});
  });
  for (const Field& field : fields) headers.remove(field.name);
  for (const Field& field : fields) headers.add(field.name, field.value);
  return describe(record, fetched, std::move(headers));
}

void make_unconditional(Headers& request) {
  for (const auto* name : {"Range", "If-Range", "If-Match", "If-None-Match", "If-Modified-Since",
                           "If-Unmodified-Since"}) {
    request.remove(name);
  }
  request.set("Accept-Encoding", "identity");
}

ClientDirectives client_directives(const config::Route& route, HeaderView request) {
  if (!request.has("Cache-Control")) {
    return {.no_cache = !route.ignore_client_no_cache &&
                        equals_ignoring_case(request.get("Pragma").value_or(""), "no-cache")};
  }
  const CacheControl control = parse_cache_control(request.joined("Cache-Control"));
  if (route.ignore_client_no_cache) {
    return {.only_if_cached = control.only_if_cached, .max_stale = control.max_stale};
  }
  return {control.no_cache, control.no_store,  control.only_if_cached,
          control.max_age,  control.min_fresh, control.max_stale};
}

Reuse reuse(const storage::Freshness& freshness, const ClientDirectives& client,
            storage::Time now) {
  const Duration age = std::max<Duration>(now - freshness.born_at, 0s);
  const Duration overdue = age - freshness.lifetime;
  if (client.no_cache || (client.max_age && age >= *client.max_age)) return Reuse::must_validate;
  if (overdue + client.min_fresh.value_or(0s) < 0s) return Reuse::fresh;
  if (client.min_fresh || freshness.must_revalidate) return Reuse::must_validate;
  if (overdue < freshness.stale_while_revalidate) return Reuse::stale_while_revalidate;
  return overdue < client.max_stale.value_or(0s) ? Reuse::stale_accepted : Reuse::must_validate;
}

bool usable_on_error(const storage::Freshness& freshness, storage::Time now) {
  return now - freshness.born_at < freshness.lifetime + freshness.stale_if_error;
}

std::string vary_selector(const std::vector<std::string>& vary, HeaderView request) {
  std::string selector;
  for (const std::string& name : vary) {
    std::string value = request.joined(name);
    if (name == "accept-language") value = config::lower_case(value);
    selector += request.has(name) ? name + '=' : name;
    for (const std::string_view member : split_list(value)) selector.append(member).append(",");
    selector += '\r';
  }
  return selector;
}

}  // namespace tessera::server
