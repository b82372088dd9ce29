#include "server/routing/location.hpp"

#include <fmt/format.h>

#include "server/clients/address.hpp"
#include "server/http/target.hpp"

namespace tessera::server {
namespace {

/// A URL or an absolute path, taken apart.
struct Reference {
  std::string_view scheme;
  std::optional<std::string> host;
  std::string_view path;
  std::string_view rest;  ///< The query and fragment.
};

std::optional<Reference> take_apart(std::string_view text) {
  Reference parts;
  if (const std::string_view scheme = text.substr(0, text.find(':'));
      is_one_of(scheme, {"http", "https"})) {
    parts.scheme = scheme;
    text.remove_prefix(std::min(text.size(), scheme.size() + 1));
  }
  if (text.starts_with("//")) {
    const std::size_t end = std::min(text.find_first_of("/?#", 2), text.size());
    parts.host = host_of(text.substr(2, end - 2));
    text.remove_prefix(end);
  } else if (!text.starts_with('/')) {
    return std::nullopt;
  }
  parts.path = text.substr(0, text.find_first_of("?#"));
  parts.rest = text.substr(parts.path.size());
  return parts;
}

/// A server that builds URLs may join the Host that it was sent to the port that it listens on.
bool is_address_of(const config::Origin& origin, const Resource& resource,
                   const std::string& host) {
  if (host == host_of(origin.authority)) return true;
  const config::Route& route = *resource.route;
  std::string_view sent = route.preserve_host ? resource.host() : "";
  for (const auto& [name, value] : route.request_headers.set) {
    if (equals_ignoring_case(name, "Host")) sent = value;
  }
  return equals_ignoring_case(host, fmt::format("{}:{}", without_port(sent), origin.port));
}

/// The client's path for the origin's `path`; nothing if that has none.
std::optional<std::string> map_path(const config::Origin& origin, const Resource& resource,
                                    const Request& request, const Reference& location) {
  const config::Route& route = *resource.route;
  const std::string& base = origin.base_path;
  if (location.path == fmt::format("{}{}/", base, path_of(resource.target()))) {
    return fmt::format("{}/", path_of(request.target));
  }
  // A path alone may be of this site already, unless it has the origin's base path.
  if (base.empty() ? !location.host : !config::is_below(base, location.path)) return std::nullopt;
  std::string_view prefix = route.strip_prefix ? std::string_view(route.prefix) : "";
  if (prefix.ends_with('/')) prefix.remove_suffix(1);
  if (!location.host && !prefix.empty() && config::is_below(prefix, location.path))
    return std::nullopt;
  return fmt::format("{}{}", prefix, location.path.substr(base.size()));
}

}  // namespace

std::optional<std::string> public_location(const config::Settings& settings,
                                           const Resource& resource, const Request& request,
                                           std::string_view location) {
  const auto parts = take_apart(location);
  if (!parts) return std::nullopt;
  std::optional<std::string> path;
  bool is_plain_origin = false;
  for (const config::Origin& origin : resource.route->origins) {
    if (origin.kind == config::Origin::Kind::folder) continue;
    if (parts->host && !is_address_of(origin, resource, *parts->host)) continue;
    is_plain_origin = origin.kind == config::Origin::Kind::http;
    if (auto mapped = map_path(origin, resource, request, *parts)) {
      path = std::move(mapped);
      break;
    }
    if (parts->host) path = parts->path;
  }
  if (!path) return std::nullopt;
  if (path->empty()) *path = "/";
  // A path alone would send the client back to the scheme that the origin turned away.
  const bool is_same_url = *path + std::string(parts->rest) == request.target &&
                           (request.method == "GET" || request.method == "HEAD");
  if (is_one_of(parts->scheme, {"https"}) && (is_plain_origin || is_same_url)) {
    if (!is_https(settings, request) && !request.host.empty()) {
      return fmt::format("https://{}{}{}", without_port(request.host), *path, parts->rest);
    }
    if (is_plain_origin && is_same_url) return std::nullopt;
  }
  const bool reads_as_host = path->starts_with("//") || path->starts_with("/\\");
  return fmt::format("{}{}{}", reads_as_host ? "/." : "", *path, parts->rest);
}

}  // namespace tessera::server
