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

bool governs(const HeaderRules& rules, std::string_view name) {
  return std::ranges::count(rules.drop, name, lower_case) > 0 ||
         std::ranges::any_of(rules.set,
                             [&](const auto& set) { return lower_case(set.first) == name; });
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
  if (!route.rewrite.empty()) {
    selectors.insert(fmt::format("rewrite {} {}", route.path_regex->text(), route.rewrite));
  }
  if (route.preserve_host) selectors.insert("preserve host");
  if (route.follow_redirects) selectors.insert("follow redirects");
  if (!route.images.renditions.empty()) selectors.insert("renditions " + route.images.renditions);
  if (selectors.empty()) return "";
  const std::string text = fmt::format("{}", fmt::join(selectors, "\n"));
  return fmt::format("{:x}", XXH3_64bits(text.data(), text.size()));
}

bool governs_coding(const Route& route) {
  const ResponseHeaderRules& rules = route.response_headers;
  const auto forbids = [](const auto& field) {
    return lower_case(field.first) == "cache-control" &&
           lower_case(field.second).find("no-transform") != std::string::npos;
  };
  return governs(rules, "content-encoding") ||
         governs({rules.set_on_success}, "content-encoding") ||
         std::ranges::any_of(rules.set, forbids) ||
         std::ranges::any_of(rules.set_on_success, forbids);
}

bool relays_cors(const Route& route) {
  return route.origin.kind != Origin::Kind::folder && route.cors.origins.empty() &&
         !governs(route.request_headers, "origin") &&
         !governs(route.response_headers, "access-control-allow-origin");
}

}  // namespace tessera::config
