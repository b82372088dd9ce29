#include "server/routing/routes.hpp"

#include <algorithm>
#include <boost/algorithm/string/replace.hpp>

#include "config/text.hpp"
#include "config/url.hpp"
#include "policy/base/percent.hpp"
#include "resize/transform.hpp"
#include "server/http/target.hpp"
#include "server/routing/grant.hpp"

namespace tessera::server {
namespace {

/// A query, taken apart. Each is empty, or begins with `?`.
struct Queries {
  std::string key;
  std::string origin;
};

/// Whether `target` means to every server what its canonical form means.
bool may_stay_raw(std::string_view target) {
  return config::is_word(target) && target.find('#') == target.npos &&
         path_of(target).find('\\') == target.npos && !policy::has_dot_segment(path_of(target));
}

/// Takes out of a query what is meant for Tessera.
Queries split_query(std::string_view target, bool raw, ImageParameters meaning,
                    Resource& resource) {
  if (target.find('?') == target.npos) return {};
  const config::Route& route = *resource.route;
  const config::QueryRules& rules = route.query;
  const auto members = query_members(target);
  const auto spellings = raw ? raw_query_members(target) : std::vector<std::string_view>();
  const bool transforms = route.images.enabled && meaning == ImageParameters::transform &&
                          std::any_of(members.begin(), members.end(), [](const auto& member) {
                            return resize::asks_for_transform(name_of(member));
                          });
  const bool is_signed = transforms || !route.signing_keys.empty();
  const auto append = [](std::string& query, std::string_view member) {
    query.append(query.empty() ? "?" : "&").append(member);
  };
  Queries queries;
  std::vector<std::string_view> counted;
  for (std::size_t i = 0; i < members.size(); ++i) {
    const std::string_view name = name_of(members[i]);
    if (is_signed && (name == "sig" || name == "expires")) continue;
    if (name == kRedirectedMark) {
      resource.redirected = true;
    } else if (transforms && resize::is_image_parameter(name)) {
      resource.image_parameters.emplace_back(name, policy::percent_decode(value_of(members[i])));
    } else if (!matches_any(rules.drop, name)) {
      const std::string_view member = raw ? spellings[i] : members[i];
      const bool is_forwarded = matches_any(rules.forward, name);
      const bool counts = rules.keep ? matches_any(*rules.keep, name) : !is_forwarded;
      if (counts) counted.push_back(member);
      if (counts || is_forwarded) append(queries.origin, member);
    }
  }
  if (raw && !rules.sort && counted.size() == members.size()) {
    const std::string whole(target.substr(target.find('?')));
    return {whole, whole};
  }
  if (rules.sort) std::ranges::stable_sort(counted, {}, name_of);
  for (const std::string_view member : counted) append(queries.key, member);
  return queries;
}

/// Whether a server that merges or decodes slashes would take `path` for one that another route
/// guards.
bool evades_guard(const config::Settings& settings, std::string_view host, std::string_view path,
                  std::size_t chosen) {
  if (settings.routes.size() == 1) return false;
  if (path.find("//") == path.npos && path.find("%2F") == path.npos) return false;
  std::string merged = boost::replace_all_copy(std::string(path), "%2F", "/");
  merged.erase(std::unique(merged.begin(), merged.end(),
                           [](char a, char b) { return a == '/' && b == '/'; }),
               merged.end());
  const auto meant = settings.route_table.find(host, merged);
  if (!meant || *meant == chosen) return false;
  const config::Route& route = settings.routes[*meant];
  return !route.allow.empty() || !route.deny.empty() || !route.methods.empty() ||
         !route.signing_keys.empty();
}

/// By segments, since a raw path may spell them otherwise than the prefix does.
std::string_view without_prefix(std::string_view prefix, std::string_view path) {
  std::size_t at = 0;
  for (auto left = std::ranges::count(prefix, '/') - prefix.ends_with('/'); left > 0; --left) {
    at = path.find('/', at + 1);
  }
  return at == path.npos ? "/" : path.substr(at);
}

/// `path` matches the route's pattern, and `spelled` is the client's own form of it or the same.
Result<std::string> rewrite(const config::Route& route, std::string_view path,
                            std::string_view spelled, std::string_view query) {
  auto target = route.path_regex->expand(route.rewrite, spelled);
  if (!target) target = route.path_regex->expand(route.rewrite, path);
  // A capture can make a segment of what was only part of one.
  const std::string_view new_path = path_of(target.value());
  auto canonical = canonical_path(new_path);
  if (!canonical || policy::has_dot_segment(new_path))
    return fail(400, "the rewritten path is malformed, or leaves its folder");
  const bool has_query = new_path.size() < target->size();
  if (!route.raw_path) target->replace(0, new_path.size(), *canonical);
  if (query.size() > 1) target->append(has_query ? "&" : "?").append(query.substr(1));
  return std::move(*target);
}

}  // namespace

Result<Resource> locate(const config::Settings& settings, std::string_view host,
                        std::string_view target, ImageParameters meaning) {
  auto path = canonical_path(path_of(target));
  if (!path) return tl::unexpected(path.error());
  const bool is_granted = Grant::in(*path).has_value();
  if (is_granted) *path = without_grant(std::move(*path));
  // A Tessera further on would take out the second, and serve a path that was not routed here.
  if (is_granted && Grant::in(*path)) return fail(400, "the path has two grants");
  const std::string_view name = without_port(host);
  const auto position = settings.route_table.find(name, *path);
  if (!position) return fail(404, "no route matches this host and path");
  const config::Route& route = settings.routes[*position];
  if (route.keys_by_host() && !host.empty() && !config::is_host(name))
    return fail(400, "the host is malformed");
  if (evades_guard(settings, name, *path, *position))
    return fail(400, "the path's slashes hide which route it is on");

  Resource resource{&route};
  const bool raw = route.raw_path && may_stay_raw(target);
  std::string own(raw ? path_of(target) : "");
  if (raw && is_granted) {
    own = without_grant(std::move(own));
    if (canonical_path(own) != *path) own = *path;  // The grant is spelled otherwise there.
  }
  const std::string_view spelled = raw ? own : *path;
  const Queries queries = split_query(target, raw, meaning, resource);
  if (!route.rewrite.empty()) {
    auto rewritten = rewrite(route, *path, spelled, queries.origin);
    if (!rewritten) return tl::unexpected(rewritten.error());
    resource.origin_target = std::move(*rewritten);
  } else if (route.strip_prefix || route.keys_by_host() || queries.origin != queries.key) {
    resource.origin_target = route.strip_prefix ? without_prefix(route.prefix, spelled) : spelled;
    resource.origin_target += queries.origin;
  }
  resource.key = std::move(raw ? own : *path);
  resource.key += queries.key;
  if (route.keys_by_host()) resource.key.insert(0, route.preserve_host ? host : name);
  return resource;
}

std::vector<std::string> purge_keys(const config::Settings& settings, const Url& url,
                                    const Resource& resource) {
  std::vector<std::string> keys{resource.key};
  if (!resource.image_parameters.empty()) {
    auto plain = locate(settings, url.host, url.target, ImageParameters::plain);
    if (plain && plain->key != resource.key) keys.push_back(std::move(plain->key));
  }
  const std::string_view host = resource.host();
  if (without_port(host) == host) return keys;
  for (const std::string& key : std::vector(keys))
    keys.push_back(std::string(without_port(host)) + key.substr(host.size()));
  return keys;
}

}  // namespace tessera::server
