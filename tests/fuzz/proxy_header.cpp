#include "server/front/proxy_header.hpp"

#include "tests/fuzz/fuzz.hpp"

using namespace tessera::server;

void check(std::string_view input) {
  const auto parsed = parse_proxy_header(input);
  if (!parsed) return;
  if (!*parsed) return assert(input.size() < ProxyHeader::kLongest);
  const ProxyHeader& header = **parsed;
  assert(header.size <= input.size());
  // However the header is split, it ends in the same place and names the same client.
  for (std::size_t size = 0; size < header.size; ++size) {
    assert(!parse_proxy_header(input.substr(0, size)).value());
  }
  const ProxyHeader alone = parse_proxy_header(input.substr(0, header.size)).value().value();
  assert(alone.size == header.size && alone.client == header.client);
}
