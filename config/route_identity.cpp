#include "config/route_identity.hpp"

#include <fmt/format.h>
#include <xxhash.h>

#include <algorithm>
#include <set>

#include "config/text.hpp"

namespace tessera::config {
namespace {

bool is_credential(const RequestHeaderRules& rules, const std::string& name) {
  return std::ranges::any_of(rules.credentials, [&](const std::string& listed) {
    const std::string pattern = lower_case(listed);
    return pattern.starts_with('*') ? name.ends_with(pattern.substr(1)) : name == pattern;
  });
}

bool sets(const HeaderRules& rules, std::string_view name) {
  return std::ranges::any_of(rules.set,
                             [&](const auto& set) { return lower_case(set.first) == name; });
}

bool drops(const HeaderRules& rules, std::string_view name) {
  return std::ranges::count(rules.drop, name, lower_case) > 0;
}

}  // namespace

std::string digest_selectors(const Route& route) {
  const RequestHeaderRules& rules = route.request_headers;
  std::set<std::string> selectors;
  const auto add_header = [&](const std::string& name, std::string_view rule) {
    if (!is_credential(rules, name)) selectors.insert(fmt::format("header {} {}", name, rule));
  };
  for (const auto& [name, value] : rules.set) add_header(lower_case(name), "set " + value);
  for (const std::string& name : rules.drop) add_header(lower_case(name), "drop");
  const std::string_view prefix = trim(route.prefix, "/");
  if (route.strip_prefix && !prefix.empty()) selectors.insert(fmt::format("strip {}", prefix));
  if (!route.images.renditions.empty()) selectors.insert("renditions " + route.images.renditions);
  if (selectors.empty()) return "";
  const std::string text = fmt::format("{}", fmt::join(selectors, "\n"));
  return fmt::format("{:x}", XXH3_64bits(text.data(), text.size()));
}

bool relays_cors(const Route& route) {
  const auto governs = [](const HeaderRules& rules, std::string_view name) {
    return sets(rules, name) || drops(rules, name);
  };
  return route.origin.kind != Origin::Kind::folder && route.cors.origins.empty() &&
         !governs(route.request_headers, "origin") &&
         !governs(route.response_headers, "access-control-allow-origin");
}

}  // namespace tessera::config
