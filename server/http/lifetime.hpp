#pragma once

#include "server/http/caching.hpp"

// Whether one response may be shared, and for how long.
namespace tessera::server {

/// Nothing if the response may not be stored. `status` and `headers` are those to be stored, which
/// differ from the response's own for a 206 or a 304.
[[nodiscard]] std::optional<storage::Freshness> freshness_of(const Fetched& fetched,
                                                             unsigned status, HeaderView headers);

/// Whether neither the origin nor the route's `ttl` gave the response a lifetime.
[[nodiscard]] bool is_lifetime_assumed(const config::Route& route, HeaderView response);

/// Whether the origin has marked the response as for one client alone.
[[nodiscard]] bool is_personal(HeaderView response);

/// Whether a redirect that was followed may lead elsewhere for each client.
[[nodiscard]] bool is_personal_hop(const Fetched& fetched, const Response& hop);

}  // namespace tessera::server
