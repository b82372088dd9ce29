#pragma once

#include <cstdint>
#include <string_view>
#include <tl/expected.hpp>

namespace tessera::server {

/// Why a response is not a plain hit. Each has a row in docs/reasons.md, and one in reason.cpp in
/// this order. `error` stays last.
enum class Reason : std::uint8_t {
  none,  ///< A plain hit.

  // Served from the cache.
  resized,
  stale,

  // The origin was asked, and its answer is stored.
  absent,
  vary,
  cors,
  route_changed,
  expired,
  client_no_cache,
  past_end,
  missing_chunks,

  // The response may not be stored.
  is_private,
  no_store,
  set_cookie,
  vary_star,
  authorization,
  status,
  no_lifetime,
  no_validator,
  no_length,
  followed_redirect,
  forwarded_query,

  // The request stores nothing.
  method,
  head,
  client_no_store,
  cache_off,
  cookie,
  upgrade,

  // The cache chose not to store it.
  declined,
  too_large,
  no_buffers,
  no_stream_room,
  changing,

  // Tessera's own answers.
  redirect,
  preflight,
  https_only,
  purge,
  error,
};

/// A value, or the reason why a response may not be stored.
template <class T = void>
using Storable = tl::expected<T, Reason>;

/// As Cache-Status, the log and the metrics have it.
[[nodiscard]] std::string_view name_of(Reason reason);

/// A clause, for a person.
[[nodiscard]] std::string_view explain(Reason reason);

}  // namespace tessera::server
