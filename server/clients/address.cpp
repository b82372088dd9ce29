#include "server/clients/address.hpp"

#include "config/text.hpp"

namespace tessera::server {
namespace {

bool is_escaped(std::string_view text, std::size_t at) {
  const std::size_t backslashes = at - (text.substr(0, at).find_last_not_of('\\') + 1);
  return backslashes % 2 == 1;
}

/// Takes the last member off `list`. It reads from the right, so that a quote which a client leaves
/// open cannot swallow what a proxy appends.
std::string_view pop_last(std::string_view& list, char separator) {
  std::size_t start = list.size();
  for (bool quoted = false; start > 0 && (quoted || list[start - 1] != separator); --start) {
    if (list[start - 1] == '"' && !is_escaped(list, start - 1)) quoted = !quoted;
  }
  const std::string_view last = list.substr(start);
  list = list.substr(0, start == 0 ? 0 : start - 1);
  return config::trim(last);
}

/// An address, which may be in brackets and have a port.
std::optional<config::Address> parse_node(std::string_view node) {
  if (node.starts_with('[')) return config::Address::parse(node.substr(1, node.find(']') - 1));
  if (node.find(':') == node.rfind(':')) node = node.substr(0, node.find(':'));
  return config::Address::parse(node);
}

/// A parameter of one element of Forwarded (RFC 7239). `name` ends in `=`.
std::string_view parameter_of(std::string_view element, std::string_view name) {
  while (!element.empty()) {
    const std::string_view pair = pop_last(element, ';');
    if (!equals_ignoring_case(pair.substr(0, name.size()), name)) continue;
    const std::string_view value = pair.substr(name.size());
    const bool quoted = value.size() >= 2 && value.starts_with('"') && value.ends_with('"');
    return quoted ? value.substr(1, value.size() - 2) : value;
  }
  return {};
}

}  // namespace

config::Address find_client(const config::Settings& settings, const Request& request) {
  using config::ClientHeader;
  config::Address client = request.peer;
  const auto is_proxy = [&] { return config::contains(settings.trusted_proxies, client); };
  if (!is_proxy() || settings.client_header == ClientHeader::none) return client;

  const HeaderView headers = request.headers.view();
  const bool standard =
      settings.client_header == ClientHeader::forwarded ||
      (settings.client_header == ClientHeader::either && !headers.has("X-Forwarded-For"));
  const std::string chain = headers.joined(standard ? "Forwarded" : "X-Forwarded-For");
  for (std::string_view hops = chain; !hops.empty() && is_proxy();) {
    const std::string_view hop = pop_last(hops, ',');
    if (hop.empty()) continue;
    const auto address = parse_node(standard ? parameter_of(hop, "for=") : hop);
    if (!address) break;
    client = *address;
  }
  return client;
}

bool is_https(const config::Settings& settings, const Request& request) {
  if (!config::contains(settings.trusted_proxies, request.peer)) return request.over_tls;
  const HeaderView headers = request.headers.view();
  const bool standard = settings.client_header == config::ClientHeader::forwarded ||
                        !headers.has("X-Forwarded-Proto");
  const std::string chain = headers.joined(standard ? "Forwarded" : "X-Forwarded-Proto");
  std::string_view hops = chain;
  const std::string_view last = pop_last(hops, ',');
  const std::string_view scheme = standard ? parameter_of(last, "proto=") : last;
  return is_one_of(scheme, {"http", "https"}) ? is_one_of(scheme, {"https"}) : request.over_tls;
}

}  // namespace tessera::server
