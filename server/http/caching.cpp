#include "server/http/caching.hpp"

#include <algorithm>

#include "policy/base/text.hpp"
#include "server/http/cache_control.hpp"
#include "server/http/hops.hpp"
#include "server/http/lifetime.hpp"
#include "server/http/media_type.hpp"
#include "server/http/vary.hpp"

namespace tessera::server {
namespace {

using namespace std::chrono_literals;
using storage::Duration;

std::vector<std::string> tags_of(HeaderView headers) {
  std::string text = headers.joined("Surrogate-Key");
  std::replace(text.begin(), text.end(), ' ', ',');
  text += "," + headers.joined("Cache-Tag");
  const auto tags = split_list(text);
  return {tags.begin(), tags.end()};
}

/// Sets all that `record` derives from its headers, even if it may not be stored.
Storable<> describe(storage::Record& record, const Fetched& fetched, Headers headers) {
  for (const auto* name : {"Age", "Accept-Ranges", "Set-Cookie"}) headers.remove(name);
  if (fetched.response.status == 206) headers.remove("Content-Range");
  auto freshness = freshness_of(fetched, record.status, headers.view(), record.length);
  if (freshness) freshness = limit_by_hops(*freshness, fetched);
  take_on_hops(headers, fetched.hops, freshness ? &*freshness : nullptr);
  note_destination(headers, fetched.route, fetched.hops);
  record.headers = headers.text();
  record.freshness = freshness.value_or(storage::Freshness{.born_at = fetched.received_at});
  record.tags = tags_of(headers.view());
  for (const Response& hop : fetched.hops) {
    std::ranges::move(tags_of(hop.headers.view()), std::back_inserter(record.tags));
  }
  record.vary = selecting_fields(fetched, headers.view());
  if (!freshness) return tl::unexpected(freshness.error());
  if (std::ranges::count(record.vary, "*") > 0) return tl::unexpected(Reason::vary_star);
  return {};
}

/// Whether a later request could be answered from `record`.
Storable<> check_reusable(const storage::Record& record, const Fetched& fetched) {
  const HeaderView headers = fetched.response.headers.view();
  if (record.status == 200 && can_revalidate(headers)) return {};
  const storage::Freshness& freshness = record.freshness;
  const bool is_assumed = is_lifetime_assumed(fetched.route, headers);
  // A live feed looks like this, and gives each client other bytes.
  const bool may_be_feed = fetched.response.status == 200 && !fetched.response.length &&
                           !(is_blocking_reload(fetched.target) &&
                             is_playlist_type(media_type_of(fetched.target, headers)));
  if (may_be_feed && is_assumed && freshness.lifetime > 0s)
    return tl::unexpected(Reason::no_validator);
  const Duration grace = freshness.stale_while_revalidate + freshness.stale_if_error;
  if (freshness.lifetime > 0s || (grace > 0s && !may_be_feed)) return {};
  if (record.status != 200) return tl::unexpected(Reason::status);  // Only a 200 is revalidated.
  return tl::unexpected(is_assumed ? Reason::no_lifetime : Reason::no_validator);
}

bool has_cookie_of(const std::vector<std::string>& names, HeaderView request) {
  if (names.empty()) return false;
  for (const auto& [field, value] : request.fields()) {
    if (!equals_ignoring_case(field, "Cookie")) continue;
    for (std::string_view rest = value; !rest.empty();) {
      std::string_view cookie = policy::take_until(rest, ";");
      if (matches_any(names, policy::trim(policy::take_until(cookie, "=")))) return true;
    }
  }
  return false;
}

}  // namespace

Storable<storage::Record> storable_record(const Fetched& fetched) {
  const Response& response = fetched.response;
  const HeaderView headers = response.headers.view();
  storage::Record record{.status = response.status == 206 ? 200 : response.status,
                         .length = response.status == 206 ? std::nullopt : response.length,
                         .validator = strong_validator(fetched.route, headers)};
  auto storable = describe(record, fetched, response.headers);
  if (storable && headers.has("Set-Cookie")) return tl::unexpected(Reason::set_cookie);
  if (storable) storable = check_reusable(record, fetched);
  if (!storable) return tl::unexpected(storable.error());
  return record;
}

Storable<> renew(storage::Record& record, const Fetched& fetched) {
  const HeaderView news = fetched.response.headers.view();
  if (news.has("Set-Cookie") && !is_personal(news) && fetched.hops.empty()) return {};
  Headers headers{HeaderView(record.headers)};
  auto fields = news.fields();
  // These describe the stored bytes, which stay.
  std::erase_if(fields, [](const Field& field) {
    return is_one_of(field.name, {"Content-Encoding", "Content-Range", "Content-MD5", "ETag"});
  });
  for (const Field& field : fields) headers.remove(field.name);
  for (const Field& field : fields) headers.add(field.name, field.value);
  const auto storable = describe(record, fetched, std::move(headers));
  // What a response varies by is part of its key, and cannot change under it.
  const bool fits_key =
      std::ranges::includes(fields_in_key(record.key), std::exchange(record.vary, {}));
  return storable && !fits_key ? tl::unexpected(Reason::vary) : storable;
}

bool may_share_later_bytes(const storage::Record& record, const Fetched& fetched) {
  const auto in_key = fields_in_key(record.key);
  const auto is_for_all = [&](const Response& response) {
    const HeaderView headers = response.headers.view();
    return !is_personal(headers) && std::ranges::all_of(vary_of(headers), [&](const auto& name) {
      return is_cors_field(name) || std::ranges::binary_search(in_key, name);
    });
  };
  return is_for_all(fetched.response) &&
         std::ranges::all_of(fetched.hops, [&](const Response& hop) {
           return is_for_all(hop) && !may_be_personal(fetched, hop);
         });
}

void make_unconditional(Headers& request) {
  for (const auto* name : {"Range", "If-Range", "If-Match", "If-None-Match", "If-Modified-Since",
                           "If-Unmodified-Since"}) {
    request.remove(name);
  }
  request.set("Accept-Encoding", "identity");
}

ClientDirectives client_directives(const config::Route& route, HeaderView request) {
  if (!route.cache) return {.bypass = Reason::cache_off};
  if (has_cookie_of(route.bypass_cookies, request)) return {.bypass = Reason::cookie};
  if (!request.has("Cache-Control")) {
    return {.no_cache = !route.ignore_client_no_cache &&
                        equals_ignoring_case(request.get("Pragma").value_or(""), "no-cache")};
  }
  const CacheControl control = parse_cache_control(request.joined("Cache-Control"));
  if (route.ignore_client_no_cache) {
    return {.only_if_cached = control.only_if_cached, .max_stale = control.max_stale};
  }
  return {control.no_cache,       control.no_store ? Reason::client_no_store : Reason::none,
          control.only_if_cached, control.max_age,
          control.min_fresh,      control.max_stale};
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

}  // namespace tessera::server
