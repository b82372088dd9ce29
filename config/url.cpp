#include "config/url.hpp"

#include <fmt/format.h>

#include <boost/url/parse.hpp>

#include <algorithm>
#include "config/text.hpp"
#include "policy/base/percent.hpp"

namespace tessera::config {

namespace urls = boost::urls;

tl::expected<Origin, std::string> parse_origin_url(std::string_view text) {
  const auto fail = [&](std::string_view why) {
    return tl::unexpected(fmt::format("'{}' {}", text, why));
  };
  const auto url = urls::parse_uri(text);
  if (!url || !is_host(url->encoded_host())) return fail("is not a URL such as http://host:9000");
  if (url->has_userinfo()) {
    return tl::unexpected<std::string>("a user or password in the URL is not supported");
  }
  const std::string scheme = lower_case(url->scheme());
  if (scheme != "http" && scheme != "https") return fail("is not supported: use http or https");
  if (url->has_query() || url->has_fragment()) return fail("must not have a query or fragment");
  if (url->has_port() && url->port_number() == 0) return fail("needs a port from 1 to 65535");

  const bool secure = scheme == "https";
  const std::uint16_t usual_port = secure ? 443 : 80;
  Origin origin{.kind = secure ? Origin::Kind::https : Origin::Kind::http,
                .host = lower_case(url->host_address()),
                .port = url->has_port() ? url->port_number() : usual_port,
                .authority = lower_case(url->encoded_host()),
                .base_path = std::string(url->encoded_path())};
  if (origin.port != usual_port) origin.authority += fmt::format(":{}", origin.port);
  while (origin.base_path.ends_with('/')) origin.base_path.pop_back();
  origin.name = fmt::format("{}://{}{}", scheme, origin.authority, origin.base_path);
  return origin;
}

tl::expected<Endpoint, std::string> parse_endpoint(std::string_view text) {
  std::string spelled(text.substr(text.starts_with("*:") ? 1 : 0));
  if (policy::to_number<unsigned>(spelled)) spelled.insert(0, ":");
  if (spelled.starts_with(':')) spelled.insert(0, "0.0.0.0");
  const auto authority = urls::parse_authority(spelled);
  if (authority && !authority->has_userinfo() &&
      (authority->port_number() != 0 || authority->port() == "0")) {
    const std::string host = authority->host_address();
    if (const auto address = Address::parse(host == "localhost" ? "127.0.0.1" : host)) {
      return Endpoint{*address, authority->port_number()};
    }
  }
  return tl::unexpected(fmt::format(
      "'{}' is not a port, or an IP address and port such as 127.0.0.1:8080 or [::]:80", text));
}

std::string to_string(const Endpoint& endpoint) {
  const std::string host = endpoint.address.to_string();
  return host.find(':') == std::string::npos ? fmt::format("{}:{}", host, endpoint.port)
                                             : fmt::format("[{}]:{}", host, endpoint.port);
}

bool is_host(std::string_view text) {
  if (text.starts_with('[') && text.ends_with(']')) {
    return Address::parse(text.substr(1, text.size() - 2)).has_value();
  }
  return !text.empty() &&
         std::ranges::all_of(text, [](char c) { return policy::is_unreserved(c) && c != '~'; });
}

bool is_url_path(std::string_view text) {
  const auto url = urls::parse_origin_form(text);
  return url && !url->has_query();
}

}  // namespace tessera::config
