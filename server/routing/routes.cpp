#include "server/routing/routes.hpp"

#include <algorithm>

#include "policy/base/percent.hpp"
#include "resize/transform.hpp"
#include "server/http/media_type.hpp"
#include "server/http/target.hpp"
#include "server/routing/signing.hpp"

namespace tessera::server {
namespace {

const config::Route* find_route(const config::Settings& settings, std::string_view host,
                                std::string_view path) {
  const auto rank = [](const config::Route& route) {
    return std::pair(!route.host.empty(), route.prefix.size());
  };
  const config::Route* best = nullptr;
  for (const config::Route& route : settings.routes) {
    const bool matches = (route.host.empty() || route.host == host) && is_below(route.prefix, path);
    if (matches && (!best || rank(route) > rank(*best))) best = &route;
  }
  return best;
}

bool is_listed(const std::vector<std::string>& patterns, std::string_view name) {
  return std::any_of(patterns.begin(), patterns.end(), [name](std::string_view pattern) {
    return pattern.ends_with('*') ? name.starts_with(pattern.substr(0, pattern.size() - 1))
                                  : name == pattern;
  });
}

/// Takes out of a query what is meant for Tessera, and gives what remains for the origin.
std::string split_query(std::string_view target, Resource& resource) {
  const config::Route& route = *resource.route;
  const auto members = query_members(target);
  const bool transforms =
      route.images.enabled && std::any_of(members.begin(), members.end(), [](const auto& member) {
        return resize::asks_for_transform(name_of(member));
      });
  const bool is_signed = transforms || !route.signing_keys.empty();
  std::string kept;
  for (const std::string& member : members) {
    const std::string_view name = name_of(member);
    if (is_signed && (name == "sig" || name == "expires")) continue;
    if (name == kRedirectedMark) {
      resource.redirected = true;
    } else if (transforms && resize::is_image_parameter(name)) {
      resource.image_parameters.emplace_back(name, policy::percent_decode(value_of(member)));
    } else if ((!route.query.keep || is_listed(*route.query.keep, name)) &&
               !is_listed(route.query.drop, name)) {
      kept.append(kept.empty() ? "?" : "&").append(member);
    }
  }
  return kept;
}

}  // namespace

Result<Resource> locate(const config::Settings& settings, std::string_view host,
                        std::string_view target) {
  auto path = canonical_path(path_of(target));
  if (!path) return tl::unexpected(path.error());
  Resource resource{find_route(settings, host, *path), std::move(*path)};
  if (!resource.route) return fail(404, "no route matches this host and path");
  const config::Route& route = *resource.route;
  resource.key += split_query(target, resource);
  if (route.strip_prefix) {
    resource.origin_target = resource.key.substr(route.prefix.size() - route.prefix.ends_with('/'));
    if (!resource.origin_target.starts_with('/')) resource.origin_target.insert(0, "/");
  } else if (!route.host.empty()) {
    resource.origin_target = resource.key;
  }
  resource.key.insert(0, route.host);
  return resource;
}

Result<> check_signature(const Resource& resource, std::string_view target) {
  const config::Route& route = *resource.route;
  const bool guards_image =
      !resource.image_parameters.empty() && !route.images.signing_keys.empty();
  if (route.signing_keys.empty() && !guards_image) return {};
  std::vector<std::string> keys = route.signing_keys;
  if (guards_image) {
    keys.insert(keys.end(), route.images.signing_keys.begin(), route.images.signing_keys.end());
  }
  return verify_signature(target, keys);
}

bool is_playlist(std::string_view target) { return is_playlist_type(media_type_of(target)); }

}  // namespace tessera::server
