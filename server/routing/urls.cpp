#include "server/routing/urls.hpp"

#include <algorithm>
#include <set>

#include "policy/base/percent.hpp"
#include "server/http/target.hpp"
#include "server/routing/routes.hpp"
#include "storage/record.hpp"

namespace tessera::server {
namespace {

/// What a URL names on one host.
struct Meaning {
  std::string host;
  Resource resource;
  bool stands_for_many = false;  ///< For every host that a pattern or `preserve_host` lets in.
};

Result<std::vector<Meaning>> meanings_of(const config::Settings& settings, const Url& url) {
  std::set<std::string> hosts{url.host};
  for (const config::Route& route : settings.routes) {
    if (url.host.empty()) hosts.insert(route.hosts.begin(), route.hosts.end());
  }
  std::vector<Meaning> meanings;
  Failure failure;
  for (std::string host : hosts) {
    const bool is_pattern = url.host.empty() && host.starts_with('*');
    if (is_pattern) host.front() = '_';
    auto resource = locate(settings, host, url.target);
    if (!resource) {
      failure = resource.error();
      continue;
    }
    const bool stands_for_many = (is_pattern || host.empty()) && resource->route->keys_by_host();
    meanings.push_back({std::move(host), std::move(*resource), stands_for_many});
  }
  if (meanings.empty()) return tl::unexpected(failure);
  return meanings;
}

bool serves(const config::Route& route, std::string_view name) {
  return route.hosts.empty() || std::ranges::any_of(route.hosts, [name](std::string_view host) {
           return host.starts_with('*') ? name.ends_with(host.substr(1)) : name == host;
         });
}

/// Whether `route` may serve a path on the host `name` that begins with `path`.
bool overlaps(const config::Settings& settings, const config::Route& route, std::string_view name,
              std::string_view path) {
  const bool lies_below = route.prefix.starts_with(path);
  if (!lies_below && !config::is_below(route.prefix, path)) return false;
  if (name.empty()) return true;
  if (!route.hosts.empty()) return serves(route, name);
  const auto chosen = settings.route_table.find(name, lies_below ? route.prefix : path);
  return !chosen || settings.routes[*chosen].hosts.empty() ||
         settings.routes[*chosen].is_narrowed();
}

}  // namespace

Result<std::vector<NamedObject>> objects_at(const config::Settings& settings,
                                            std::string_view url) {
  const auto parts = split_url(escape_invisible(url));
  if (!parts) return tl::unexpected(parts.error());
  const auto meanings = meanings_of(settings, *parts);
  if (!meanings) return tl::unexpected(meanings.error());
  std::vector<NamedObject> objects;
  for (const auto& [host, resource, stands_for_many] : *meanings) {
    if (stands_for_many || std::ranges::count(objects, resource.key, &NamedObject::key) > 0)
      continue;
    objects.push_back({resource.key, host, parts->target, resource.route});
  }
  if (objects.empty()) return fail(400, "each host has its own objects here, so give a whole URL");
  return objects;
}

Result<std::vector<std::string>> keys_at(const config::Settings& settings, std::string_view url) {
  const auto parts = split_url(escape_invisible(url));
  if (!parts) return tl::unexpected(parts.error());
  const auto meanings = meanings_of(settings, *parts);
  if (!meanings) return tl::unexpected(meanings.error());
  std::set<std::string> keys;
  for (const auto& [host, resource, stands_for_many] : *meanings) {
    for (const std::string& key : purge_keys(settings, {host, parts->target}, resource)) {
      if (stands_for_many)
        keys.insert(std::string(storage::Purge::kAnyHost) + key.substr(host.size()));
      if (!stands_for_many || host.empty()) keys.insert(key);
    }
  }
  return std::vector(keys.begin(), keys.end());
}

Result<std::vector<std::string>> key_prefixes(const config::Settings& settings,
                                              std::string_view url) {
  const auto parts = split_url(escape_invisible(url));
  if (!parts) return tl::unexpected(parts.error());
  if (parts->target.find('?') != std::string::npos) return keys_at(settings, url);
  const auto path = canonical_path(parts->target);
  if (!path) return tl::unexpected(path.error());

  // The prefix may lie within a route or span several.
  const std::string_view name = without_port(parts->host);
  const std::string any_host(storage::Purge::kAnyHost);
  std::set<std::string> prefixes;
  for (const config::Route& route : settings.routes) {
    if (!overlaps(settings, route, name, *path)) continue;
    const auto add = [&](const std::string& host) {
      prefixes.insert(host + *path);
      if (route.raw_path) prefixes.insert(host + parts->target);
    };
    if (route.keys_by_host()) add(name.empty() ? any_host : std::string(name));
    if (route.preserve_host) add(parts->host);
    if (!route.keys_by_host()) add("");
  }
  if (prefixes.empty()) return fail(404, "no route matches this prefix");
  return std::vector(prefixes.begin(), prefixes.end());
}

std::string escape_invisible(std::string_view url) {
  return policy::percent_encode(url, [](unsigned char byte) { return byte > ' ' && byte <= '~'; });
}

}  // namespace tessera::server
