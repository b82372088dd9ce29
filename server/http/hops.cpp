#include "server/http/hops.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "policy/base/text.hpp"
#include "server/http/cache_control.hpp"
#include "server/http/lifetime.hpp"
#include "server/http/target.hpp"
#include "server/http/vary.hpp"
#include "storage/hash.hpp"

namespace tessera::server {
namespace {

using namespace std::chrono_literals;
using storage::Duration;
using storage::Freshness;

/// Keeps the age of `own`.
Freshness stricter(const Freshness& own, const Freshness& hop) {
  // A hop that was never fresh must not become so for the time that it took to arrive.
  const Duration hop_lifetime = hop.lifetime == 0s
                                    ? std::min<Duration>(hop.born_at - own.born_at, 0s)
                                    : hop.born_at + hop.lifetime - own.born_at;
  const Duration lifetime = std::clamp<Duration>(hop_lifetime, 0s, own.lifetime);
  const auto grace = [&](Duration Freshness::*window) {
    return std::max<Duration>(
        std::min(own.lifetime + own.*window, hop_lifetime + hop.*window) - lifetime, 0s);
  };
  return {own.born_at, lifetime, grace(&Freshness::stale_while_revalidate),
          grace(&Freshness::stale_if_error), own.must_revalidate || hop.must_revalidate};
}

/// No looser than `freshness`, nor than what any of `responses` tells browsers.
std::string strictest_control(const std::vector<HeaderView>& responses,
                              const Freshness& freshness) {
  auto max_age = std::chrono::floor<std::chrono::seconds>(freshness.lifetime);
  bool is_private = false;
  bool no_store = false;
  bool is_public = true;
  for (const HeaderView& response : responses) {
    const CacheControl control = parse_cache_control(response.joined("Cache-Control"));
    max_age = control.no_cache ? 0s : std::min(max_age, control.max_age.value_or(max_age));
    is_private |= control.is_private;
    no_store |= control.no_store;
    is_public &= control.is_public;
  }
  return fmt::format("{}{}max-age={}{}",
                     is_private  ? "private, "
                     : is_public ? "public, "
                                 : "",
                     no_store ? "no-store, " : "", max_age.count(),
                     freshness.must_revalidate ? ", must-revalidate" : "");
}

/// Whether a parameter is one by which the usual stores and CDNs presign a URL.
bool is_of_signature(std::string_view name) {
  static const std::vector<std::string> names{"x-amz-*",
                                              "x-goog-*",
                                              "x-oss-*",
                                              "q-sign-*",
                                              "q-key-time",
                                              "q-signature",
                                              "temp_url_*",
                                              "sig",
                                              "signature",
                                              "expires",
                                              "expiry",
                                              "exp",
                                              "policy",
                                              "key-pair-id",
                                              "awsaccesskeyid",
                                              "googleaccessid",
                                              "ossaccesskeyid",
                                              "authorization",
                                              "token",
                                              "hmac",
                                              "verify",
                                              "md5",
                                              "nonce",
                                              "se",
                                              "st",
                                              "skt",
                                              "ske"};
  return matches_any(names, policy::lower_case(name));
}

bool ends_at_listed_server(const Fetched& fetched) {
  const std::string_view last = fetched.hops.back().headers.view().get("Location").value_or("");
  return std::ranges::any_of(
      fetched.route.follow_redirects_to,
      [last](const config::Origin& server) { return last.starts_with(server.name + '/'); });
}

}  // namespace

std::string destination_of(const config::Route& route, std::span<const Response> hops) {
  std::uint64_t digest = 0;
  for (const Response& hop : hops) {
    const std::string_view location = hop.headers.view().get("Location").value_or("");
    digest = storage::hash(route.follow_redirects ? path_of(location) : location, digest);
    if (!route.follow_redirects) continue;
    for (const std::string_view member : raw_query_members(location)) {
      if (!is_of_signature(name_of(member))) digest = storage::hash(member, digest);
    }
  }
  return hops.empty() ? "" : fmt::format("{:x}", digest);
}

void note_destination(Headers& headers, const config::Route& route,
                      std::span<const Response> hops) {
  headers.remove(kDestinationField);
  if (!hops.empty()) headers.add(kDestinationField, destination_of(route, hops));
}

Storable<Freshness> limit_by_hops(Freshness freshness, const Fetched& fetched) {
  // A bad token may be sent to a picture that says so.
  if (!fetched.hops.empty() && !fetched.route.query.forward.empty() &&
      !ends_at_listed_server(fetched)) {
    return tl::unexpected(Reason::forwarded_query);
  }
  for (const Response& hop : fetched.hops) {
    const Fetched redirect{fetched.route,
                           fetched.target,
                           fetched.request_headers,
                           hop,
                           fetched.requested_at,
                           fetched.received_at,
                           {},
                           true};
    const auto allowed = freshness_of(redirect, hop.status, hop.headers.view());
    if (!allowed || may_be_personal(fetched, hop)) return tl::unexpected(Reason::followed_redirect);
    freshness = stricter(freshness, *allowed);
  }
  return freshness;
}

void take_on_hops(Headers& headers, std::span<const Response> hops, const Freshness* freshness) {
  if (hops.empty()) return;
  Headers varying;
  std::vector<HeaderView> responses{headers.view()};
  for (const Response& hop : hops) responses.push_back(hop.headers.view());
  for (const HeaderView& response : responses) varying.add("Vary", response.joined("Vary"));
  const auto vary = vary_of(varying.view());

  headers.set("Cache-Control",
              freshness ? strictest_control(responses, *freshness) : "private, no-store");
  for (const auto* name : {"CDN-Cache-Control", "Surrogate-Control", "Expires", "Vary"}) {
    headers.remove(name);
  }
  if (!vary.empty()) headers.add("Vary", fmt::format("{}", fmt::join(vary, ", ")));
}

}  // namespace tessera::server
