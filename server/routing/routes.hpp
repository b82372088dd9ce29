#pragma once

#include <string>
#include <utility>
#include <vector>

#include "config/settings.hpp"
#include "server/base/failure.hpp"
#include "server/http/message.hpp"
#include "server/http/target.hpp"

namespace tessera::server {

/// The query parameter that marks a request as redirected once. It is in no key or signature.
inline constexpr std::string_view kRedirectedMark = "tessera-redirected";

/// What a URL names.
struct Resource {
  const config::Route* route = nullptr;
  std::string key;            ///< The host, if the route keys by it, then the path and kept query.
  std::string origin_target;  ///< Empty where it equals the key, which spares a hit the copy.
  /// Decoded; empty unless the URL asks for a transform.
  std::vector<std::pair<std::string, std::string>> image_parameters;
  bool redirected = false;

  [[nodiscard]] const std::string& target() const {
    return origin_target.empty() ? key : origin_target;
  }
  /// Empty where all hosts share the object.
  [[nodiscard]] std::string_view host() const {
    return std::string_view(key).substr(0, key.find('/'));
  }
};

/// Whether a query's image parameters ask for a transform, or are the origin's like any other.
enum class ImageParameters : std::uint8_t { transform, plain };

/// `host` is as `host_of` gives it. Fails with 400 for a malformed host or target, and 404 where no
/// route matches.
[[nodiscard]] Result<Resource> locate(const config::Settings& settings, std::string_view host,
                                      std::string_view target,
                                      ImageParameters meaning = ImageParameters::transform);

/// What a purge of the URL of `resource` must name. Its image parameters may have been plain ones.
[[nodiscard]] std::vector<std::string> purge_keys(const config::Settings& settings, const Url& url,
                                                  const Resource& resource);

}  // namespace tessera::server
