#include "server/http/cache_control.hpp"

#include <algorithm>
#include <cctype>

#include "server/http/headers.hpp"

namespace tessera::server {
namespace {

constexpr std::chrono::seconds kLongest{std::int64_t{1} << 31};

constexpr std::pair<std::string_view, CacheControl::Seconds CacheControl::*> kTimes[] = {
    {"max-age", &CacheControl::max_age},
    {"s-maxage", &CacheControl::s_maxage},
    {"min-fresh", &CacheControl::min_fresh},
    {"max-stale", &CacheControl::max_stale},
    {"stale-while-revalidate", &CacheControl::stale_while_revalidate},
    {"stale-if-error", &CacheControl::stale_if_error}};

constexpr std::pair<std::string_view, bool CacheControl::*> kFlags[] = {
    {"no-store", &CacheControl::no_store},
    {"no-cache", &CacheControl::no_cache},
    {"private", &CacheControl::is_private},
    {"public", &CacheControl::is_public},
    {"must-revalidate", &CacheControl::must_revalidate},
    {"proxy-revalidate", &CacheControl::proxy_revalidate},
    {"must-understand", &CacheControl::must_understand},
    {"only-if-cached", &CacheControl::only_if_cached}};

std::string_view unquoted(std::string_view text) {
  const bool quoted = text.size() >= 2 && text.front() == '"' && text.back() == '"';
  return quoted ? text.substr(1, text.size() - 2) : text;
}

bool is_name(std::string_view text) {
  return !text.empty() && std::ranges::all_of(text, [](unsigned char c) {
    return std::isalnum(c) != 0 || c == '-' || c == '_';
  });
}

/// A member of a structured dictionary (RFC 8941), without its parameters.
Field as_member(std::string_view text) {
  const std::string_view name = text.substr(0, text.find_first_of("=;"));
  text.remove_prefix(name.size());
  if (!text.starts_with('=')) return {name, "?1"};
  text.remove_prefix(1);
  return {name, text.starts_with('"') ? text : text.substr(0, text.find(';'))};
}

/// Sets the directive that `member` names, if any. False if its value has the wrong type.
bool consume(const Field& member, CacheControl& control) {
  for (const auto& [name, time] : kTimes) {
    if (!equals_ignoring_case(member.name, name)) continue;
    control.*time = parse_seconds(member.value);
    return (control.*time).has_value();
  }
  for (const auto& [name, flag] : kFlags) {
    if (!equals_ignoring_case(member.name, name)) continue;
    const bool lists_fields =
        is_one_of(name, {"no-cache", "private"}) && member.value.starts_with('"');
    control.*flag = member.value == "?1" || lists_fields;
    return control.*flag;
  }
  return true;
}

}  // namespace

CacheControl::Seconds parse_seconds(std::string_view text) {
  const auto count = parse_digits(text, kLongest.count());
  return count ? CacheControl::Seconds(*count) : std::nullopt;
}

CacheControl parse_cache_control(std::string_view header) {
  CacheControl control;
  for (const std::string_view directive : split_list(header)) {
    const std::string_view name = directive.substr(0, directive.find('='));
    const std::string_view value = directive.substr(std::min(name.size() + 1, directive.size()));
    control.malformed |= !is_name(name);
    control.no_transform |= equals_ignoring_case(name, "no-transform");
    for (const auto& [known, flag] : kFlags) control.*flag |= equals_ignoring_case(name, known);
    for (const auto& [known, time] : kTimes) {
      if (control.*time || !equals_ignoring_case(name, known)) continue;
      const bool any_staleness = time == &CacheControl::max_stale && name == directive;
      const auto seconds = any_staleness ? kLongest : parse_seconds(unquoted(value));
      control.malformed |= !seconds;
      control.*time = seconds.value_or(std::chrono::seconds(0));
    }
  }
  return control;
}

std::optional<CacheControl> parse_targeted_cache_control(std::string_view header) {
  CacheControl control;
  bool consumed_any = false;
  for (const std::string_view text : split_list(header)) {
    const Field member = as_member(text);
    if (!is_name(member.name) || member.value.empty()) return std::nullopt;
    consumed_any |= consume(member, control);
  }
  return consumed_any ? std::optional(control) : std::nullopt;
}

}  // namespace tessera::server
