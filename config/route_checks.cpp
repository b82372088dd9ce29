#include "config/route_checks.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <map>

#include "config/route_table.hpp"
#include "config/text.hpp"
#include "policy/base/percent.hpp"

namespace tessera::config {
namespace {

void check_pattern(const Route& route, const Node& node) {
  const std::string start = route.path_regex ? route.path_regex->sure_start() : "";
  // It may end inside an escape.
  const std::string whole =
      policy::has_malformed_escape(start) ? start.substr(0, start.rfind('%')) : start;
  if (policy::respell_path(whole) != whole) {
    node.fail(fmt::format("can never match: a path has no query, and {} is spelled {} in one",
                          whole, policy::respell_path(whole)));
  }
  if (!route.prefix.starts_with(start) && !is_below(route.prefix, start)) {
    node.fail(
        fmt::format("can never match: it needs a path that begins with {}, and the prefix is {}",
                    start, route.prefix));
  }
}

void check_query(const QueryRules& query, const Node& node) {
  for (const std::string& name : query.forward) {
    const auto covers = [&](std::string_view rule) {
      return rule.ends_with('*') ? name.starts_with(rule.substr(0, rule.size() - 1)) : name == rule;
    };
    if (std::ranges::any_of(query.drop, covers) ||
        (query.keep && std::ranges::any_of(*query.keep, covers))) {
      node.closest("forward").fail(
          fmt::format("can never match: {} is also in query.keep or query.drop", name));
    }
  }
}

void check_networks(const Route& route, const Node& node) {
  for (const Network& allowed : route.allow) {
    if (std::ranges::any_of(route.deny, [&](const Network& denied) {
          return denied.prefix_bits == allowed.prefix_bits && denied.contains(allowed.base);
        })) {
      node.fail(fmt::format("can never match: the network of {} is also in deny",
                            allowed.base.to_string()));
    }
  }
}

/// A route, as far as the choice among those of one host goes.
struct Claim {
  const Route& route;
  std::size_t position;
  std::string start;  ///< What all its paths begin with, by its pattern.
};

/// Whether `rival` comes first in the order of choice, for every path of `own`.
bool precedes(const Claim& rival, const Claim& own) {
  const std::string& prefix = rival.route.prefix;
  if (prefix == own.route.prefix) {
    return rival.position < own.position && rival.route.is_narrowed() == own.route.is_narrowed();
  }
  // Any character may follow `start`.
  return prefix.size() > own.route.prefix.size() && !own.start.empty() &&
         is_below(prefix, own.start + '\n');
}

/// Whether `rival` is chosen for every path of `own` that has `extension`, which may be none.
bool takes(const Claim& rival, const Claim& own, const std::string& extension) {
  const Route& other = rival.route;
  const auto& pattern = own.route.path_regex;
  return precedes(rival, own) &&
         (!other.path_regex || (pattern && pattern->text() == other.path_regex->text()) ||
          other.path_regex->covers(
              own.start.size() > own.route.prefix.size() ? own.start : own.route.prefix)) &&
         (other.extensions.empty() || std::ranges::count(other.extensions, extension) > 0);
}

/// One of `rivals` that takes paths of `own`, if together they take all. Else null.
const Claim* find_taker(const std::vector<Claim>& rivals, const Claim& own) {
  const Claim* taker = nullptr;
  const auto is_taken = [&](const std::string& extension) {
    const auto found = std::ranges::find_if(
        rivals, [&](const Claim& rival) { return takes(rival, own, extension); });
    taker = found == rivals.end() ? nullptr : &*found;
    return taker != nullptr;
  };
  const auto& extensions = own.route.extensions;
  return (extensions.empty() ? is_taken("") : std::ranges::all_of(extensions, is_taken)) ? taker
                                                                                         : nullptr;
}

}  // namespace

void check_route(const Route& route, const Node& node) {
  check_pattern(route, node.closest("path_regex"));
  check_query(route.query, node.closest("query"));
  check_networks(route, node.closest("allow"));
  const auto is_server = [](const Origin& origin) {
    return origin.kind != Origin::Kind::folder && origin.bucket.empty();
  };
  if (route.raw_path && !std::ranges::all_of(route.origins, is_server)) {
    node.closest("raw_path").fail("a folder or bucket is asked by name, and never sees a spelling");
  }
  const auto is_host = [](const auto& field) { return lower_case(field.first) == "host"; };
  if (route.preserve_host && std::ranges::any_of(route.request_headers.set, is_host)) {
    node.closest("preserve_host").fail("set either preserve_host or Host in request_headers");
  }
  std::error_code ignored;
  if (!route.ca_file.empty() && !std::filesystem::is_regular_file(route.ca_file, ignored)) {
    node.closest("ca_file").fail("there is no file " + route.ca_file.string());
  }
}

void check_reachable(std::span<const Route> routes, const Node& node) {
  std::map<std::string, std::vector<Claim>> by_host;
  for (std::size_t position = 0; position < routes.size(); ++position) {
    const Route& route = routes[position];
    const Claim claim{route, position, route.path_regex ? route.path_regex->sure_start() : ""};
    if (route.hosts.empty()) by_host[""].push_back(claim);
    for (const std::string& host : route.hosts) by_host[host].push_back(claim);
  }
  std::vector<const Claim*> takers(routes.size());
  std::vector<bool> is_reachable(routes.size());
  for (const auto& [host, claims] : by_host) {
    for (const Claim& own : claims) {
      takers[own.position] = find_taker(claims, own);
      if (takers[own.position] == nullptr) is_reachable[own.position] = true;
    }
  }
  const auto hidden = std::find(is_reachable.begin(), is_reachable.end(), false);
  if (hidden == is_reachable.end()) return;
  const std::size_t position = hidden - is_reachable.begin();
  const Node& rival = node.children[takers[position]->position];
  node.children[position].fail(fmt::format("{} {} at {}",
                                           routes[position].is_narrowed()
                                               ? "can never match: its requests go to"
                                               : "has the same host and prefix as",
                                           rival.path, rival.source));
}

}  // namespace tessera::config
