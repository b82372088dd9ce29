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
    control.malformed |= !std::all_of(name.begin(), name.end(), [](unsigned char c) {
      return std::isalnum(c) != 0 || c == '-' || c == '_';
    });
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

}  // namespace tessera::server
