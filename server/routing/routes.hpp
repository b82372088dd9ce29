#pragma once

#include <string>
#include <utility>
#include <vector>

#include "config/settings.hpp"
#include "server/base/failure.hpp"
#include "server/http/message.hpp"

namespace tessera::server {

/// The query parameter that marks a request as redirected once. It is in no key or signature.
inline constexpr std::string_view kRedirectedMark = "tessera-redirected";

/// What a URL names.
struct Resource {
  const config::Route* route = nullptr;
  std::string key;            ///< The route's host, then the canonical path and kept query.
  std::string origin_target;  ///< Empty where it equals the key, which spares a hit the copy.
  /// Decoded; empty unless the URL asks for a transform.
  std::vector<std::pair<std::string, std::string>> image_parameters;
  bool redirected = false;

  [[nodiscard]] const std::string& target() const {
    return origin_target.empty() ? key : origin_target;
  }
};

/// Fails with 400 for a malformed target and 404 where no route matches.
[[nodiscard]] Result<Resource> locate(const config::Settings& settings, std::string_view host,
                                      std::string_view target);

/// Fails with 403 where the route wants a signature and `target` has no valid one.
[[nodiscard]] Result<> check_signature(const Resource& resource, std::string_view target);

/// What the origin is sent: end-to-end headers without Host and Expect, with Via and
/// X-Forwarded-For, after the route's rules.
[[nodiscard]] Headers forwarded_headers(const config::Route& route, const Request& request);

/// Applies the route's response header rules and CORS, and sandboxes SVG. Cheap without them.
void decorate(const config::Route& route, const Request& request, Headers& response);

/// Fills in the answer if `request` is a CORS preflight that the route answers itself.
[[nodiscard]] bool answer_preflight(const config::Route& route, const Request& request,
                                    Response& response);

[[nodiscard]] bool is_playlist(std::string_view target);

}  // namespace tessera::server
