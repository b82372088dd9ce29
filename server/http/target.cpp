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
  std::string_view name = without_port(authority);
  const std::string_view port = authority.substr(name.size());
  if (name.ends_with('.')) name.remove_suffix(1);
  std::string host = config::lower_case(name);
  const bool is_port = port.starts_with(':') && !port.starts_with(":0") &&
                       policy::to_number<std::uint16_t>(port.substr(1));
  if (is_port && port != ":80" && port != ":443") host += port;
  return host;
}

std::string_view without_port(std::string_view host) {
  return host.substr(0, host.starts_with('[') ? host.find(']') + 1 : host.find(':'));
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
  return url && without_port(url->host) == without_port(host)
             ? std::optional(std::move(url->target))
             : std::nullopt;
}

Result<std::string> canonical_path(std::string_view path) {
  if (!path.starts_with('/')) return fail(400, "a path must begin with /");
  if (policy::has_malformed_escape(path)) {
    return fail(400, "the path has a malformed percent-escape");
  }
  std::string spelled = policy::respell_path(path);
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

std::vector<std::string_view> raw_query_members(std::string_view target) {
  std::vector<std::string_view> members;
  for (std::size_t at = target.find('?'); at != kNotFound;) {
    const std::size_t next = target.find('&', at + 1);
    const std::string_view member = target.substr(at + 1, next - at - 1);
    if (!member.empty()) members.push_back(member);
    at = next;
  }
  return members;
}

std::vector<std::string> query_members(std::string_view target) {
  std::vector<std::string> members;
  for (const std::string_view member : raw_query_members(target)) {
    members.push_back(policy::respell(member, "", "!$'()*,:@/?+=;[]%"));
  }
  return members;
}

std::string_view name_of(std::string_view member) { return member.substr(0, member.find('=')); }

std::string_view value_of(std::string_view member) {
  return member.substr(std::min(name_of(member).size() + 1, member.size()));
}

}  // namespace tessera::server
