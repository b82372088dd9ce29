#include "server/http/target.hpp"

#include <algorithm>
#include <optional>

#include "config/text.hpp"
#include "policy/base/percent.hpp"
#include "policy/media/uri.hpp"
#include "server/http/headers.hpp"

namespace tessera::server {
namespace {

constexpr auto kNotFound = std::string_view::npos;

bool is_in(unsigned char c, std::string_view set) {
  return set.find(static_cast<char>(c)) != kNotFound;
}

/// `plain` characters are never escaped; `distinct` ones mean something else when they are.
std::string respell(std::string_view text, std::string_view plain, std::string_view distinct) {
  std::string result;
  result.reserve(text.size());
  for (std::size_t at = 0; at < text.size(); ++at) {
    const auto escaped = policy::percent_escape_at(text, at);
    const unsigned char c = escaped.value_or(text[at]);
    if (escaped) at += 2;
    if (policy::is_unreserved(c) || is_in(c, plain) || (!escaped && is_in(c, distinct))) {
      result += static_cast<char>(c);
    } else {
      policy::append_percent_escape(result, c);
    }
  }
  return result;
}

/// Whether a server that decodes slashes, or cuts at semicolons, would see `..` in a segment.
bool hides_parent(std::string_view segment) {
  if (segment.find("..") == kNotFound) return false;
  std::string text = "/" + policy::percent_decode(segment) + "/";
  std::replace_if(
      text.begin(), text.end(), [](char c) { return c == '\\' || c == ';'; }, '/');
  return text.find("/../") != kNotFound;
}

}  // namespace

std::string host_of(std::string_view authority) {
  const std::size_t end =
      authority.starts_with('[') ? authority.find(']') + 1 : authority.find(':');
  std::string_view host = authority.substr(0, end);
  if (host.ends_with('.')) host.remove_suffix(1);
  return config::lower_case(host);
}

Result<Url> split_url(std::string_view text) {
  text = text.substr(0, text.find('#'));
  if (text.starts_with('/')) return Url{"", std::string(text)};
  const std::size_t scheme_end = text.find("://");
  if (scheme_end == kNotFound || !is_one_of(text.substr(0, scheme_end), {"http", "https"})) {
    return fail(400, "a URL must begin with /, http:// or https://");
  }
  text.remove_prefix(scheme_end + 3);
  const std::string_view authority = text.substr(0, text.find_first_of("/?"));
  if (authority.empty() || authority.find('@') != kNotFound)
    return fail(400, "the URL's host is malformed");
  text.remove_prefix(authority.size());
  return Url{host_of(authority), (text.starts_with('/') ? "" : "/") + std::string(text)};
}

std::optional<std::string> resolve_reference(const Url& base, std::string_view reference) {
  const std::string host = base.host.empty() ? "unnamed.invalid" : base.host;
  auto url = split_url(policy::media::resolve_uri("http://" + host + base.target, reference));
  return url && url->host == host ? std::optional(std::move(url->target)) : std::nullopt;
}

Result<std::string> canonical_path(std::string_view path) {
  if (!path.starts_with('/')) return fail(400, "a path must begin with /");
  if (policy::has_malformed_escape(path)) {
    return fail(400, "the path has a malformed percent-escape");
  }
  std::string spelled = respell(path, "!$'()*,:@", "/+&=;");
  if (spelled.find("%00") != kNotFound) return fail(400, "the path has a NUL");
  if (spelled.find("/.") == kNotFound && spelled.find("..") == kNotFound) return spelled;

  std::string result;
  for (std::string_view rest = spelled; !rest.empty();) {
    const std::string_view segment = rest.substr(1, rest.find('/', 1) - 1);
    rest.remove_prefix(segment.size() + 1);
    const bool is_dots = segment == "." || segment == "..";
    if (is_dots ? segment == ".." && result.empty() : hides_parent(segment)) {
      return fail(400, "the path climbs out of its folder");
    }
    if (segment == "..") result.erase(result.rfind('/'));
    if (!is_dots) result.append("/").append(segment);
    if (is_dots && rest.empty()) result += '/';
  }
  return result;
}

std::vector<std::string> query_members(std::string_view target) {
  std::vector<std::string> members;
  for (std::size_t at = target.find('?'); at != kNotFound;) {
    const std::size_t next = target.find('&', at + 1);
    const std::string_view member = target.substr(at + 1, next - at - 1);
    if (!member.empty()) members.push_back(respell(member, "", "!$'()*,:@/?+=;[]%"));
    at = next;
  }
  return members;
}

std::string_view name_of(std::string_view member) { return member.substr(0, member.find('=')); }

std::string_view value_of(std::string_view member) {
  return member.substr(std::min(name_of(member).size() + 1, member.size()));
}

}  // namespace tessera::server
