#pragma once

#include "server/http/caching.hpp"

// Whether one response may be shared, and for how long.
namespace tessera::server {

/// For a playlist whose origin states none.
inline constexpr storage::Duration kPlaylistLifetime = std::chrono::seconds(1);

/// `status`, `headers` and `length` are those to be
/// stored, which differ from the response's own for a 206 or a 304.
[[nodiscard]] Storable<storage::Freshness> freshness_of(const Fetched& fetched, unsigned status,
                                                        HeaderView headers,
                                                        std::optional<std::uint64_t> length = {});

/// Whether neither the origin nor the route's `ttl` gave the response a lifetime.
[[nodiscard]] bool is_lifetime_assumed(const config::Route& route, HeaderView response);

/// Whether `status` may be the origin's verdict on a parameter of `query.forward`, not on the
/// object.
[[nodiscard]] bool may_answer_forwarded_query(const config::Route& route, unsigned status);

/// Whether `target` asks for a playlist once that has a given segment, as low-latency HLS does.
[[nodiscard]] bool is_blocking_reload(std::string_view target);

/// Whether the origin has marked the response as for one client alone.
[[nodiscard]] bool is_personal(HeaderView response);

/// Whether `response`, the last or a hop, is personal, sets a cookie, or answers one client's
/// credentials.
[[nodiscard]] bool may_be_personal(const Fetched& fetched, const Response& response);

}  // namespace tessera::server
