#include "server/admin/urls.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <set>

#include "policy/base/percent.hpp"
#include "server/http/target.hpp"
#include "server/routing/routes.hpp"

namespace tessera::server::admin {
namespace {

std::set<std::string> hosts_meant(const config::Settings& settings, const Url& url) {
  if (!url.host.empty()) return {url.host};
  std::set<std::string> hosts;
  for (const config::Route& route : settings.routes) hosts.insert(route.host);
  return hosts;
}

}  // namespace

Result<std::vector<NamedObject>> objects_at(const config::Settings& settings,
                                            std::string_view url) {
  const auto parts = split_url(escape_invisible(url));
  if (!parts) return tl::unexpected(parts.error());
  std::vector<NamedObject> objects;
  Failure failure;
  for (const std::string& host : hosts_meant(settings, *parts)) {
    const auto resource = locate(settings, host, parts->target);
    if (!resource) {
      failure = resource.error();
    } else if (std::ranges::find(objects, resource->key, &NamedObject::key) == objects.end()) {
      objects.push_back({resource->key, host, parts->target, resource->route});
    }
  }
  if (objects.empty()) return tl::unexpected(failure);
  return objects;
}

Result<std::vector<std::string>> key_prefixes(const config::Settings& settings,
                                              std::string_view url) {
  const auto parts = split_url(escape_invisible(url));
  if (!parts) return tl::unexpected(parts.error());
  if (parts->target.find('?') != std::string::npos) return keys_at(settings, url);
  const auto path = canonical_path(parts->target);
  if (!path) return tl::unexpected(path.error());

  // The prefix may lie within a route or span several, and keys begin with their route's host.
  std::set<std::string> prefixes;
  for (const std::string& host : hosts_meant(settings, *parts)) {
    if (const auto within = locate(settings, host, *path)) {
      prefixes.insert(within->route->host + *path);
    }
    for (const config::Route& route : settings.routes) {
      if (!route.prefix.starts_with(*path)) continue;
      if (const auto spanned = locate(settings, host, route.prefix)) {
        prefixes.insert(spanned->route->host + *path);
      }
    }
  }
  if (prefixes.empty()) return fail(404, "no route matches this prefix");
  return std::vector(prefixes.begin(), prefixes.end());
}

Result<std::vector<std::string>> keys_at(const config::Settings& settings, std::string_view url) {
  const auto objects = objects_at(settings, url);
  if (!objects) return tl::unexpected(objects.error());
  std::vector<std::string> keys;
  for (const NamedObject& object : *objects) keys.push_back(object.key);
  return keys;
}

std::string escape_invisible(std::string_view url) {
  return policy::percent_encode(url, [](unsigned char byte) { return byte > ' ' && byte <= '~'; });
}

}  // namespace tessera::server::admin
