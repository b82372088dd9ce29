#pragma once

#include <chrono>
#include <optional>
#include <string_view>

namespace tessera::server {

/// The directives of a request or a response. Of a repeated one the first counts, and a time that
/// cannot be read is 0.
struct CacheControl {
  using Seconds = std::optional<std::chrono::seconds>;
  Seconds max_age;
  Seconds s_maxage;
  Seconds min_fresh;
  Seconds max_stale;
  Seconds stale_while_revalidate;
  Seconds stale_if_error;
  bool no_store = false;
  bool no_cache = false;
  bool is_private = false;
  bool is_public = false;
  bool must_revalidate = false;
  bool proxy_revalidate = false;
  bool must_understand = false;
  bool only_if_cached = false;
  bool no_transform = false;
  bool malformed = false;  ///< Some directive could not be read.
};

[[nodiscard]] CacheControl parse_cache_control(std::string_view header);

/// Reads CDN-Cache-Control by RFC 9213: a value of the wrong type is not consumed, and of a
/// repeated directive the last counts. Nothing if the field is malformed, or has nothing else to
/// say.
[[nodiscard]] std::optional<CacheControl> parse_targeted_cache_control(std::string_view header);

/// A count of seconds, capped at 2^31 as RFC 9111 says.
[[nodiscard]] CacheControl::Seconds parse_seconds(std::string_view text);

}  // namespace tessera::server
