#include "server/front/proxy_header.hpp"

#include <algorithm>

#include "server/http/headers.hpp"

namespace tessera::server {
namespace {

using namespace std::string_view_literals;
using Parsed = Result<std::optional<ProxyHeader>>;

constexpr std::string_view kTextSignature = "PROXY ";
constexpr std::string_view kBinarySignature = "\r\n\r\n\0\r\nQUIT\n"sv;

std::string_view next_word(std::string_view& line) {
  const std::string_view word = line.substr(0, line.find(' '));
  line.remove_prefix(std::min(word.size() + 1, line.size()));
  return word;
}

bool is_port(std::string_view text) {
  return parse_digits(text, UINT32_MAX).value_or(UINT32_MAX) <= UINT16_MAX;
}

Parsed parse_text(std::string_view bytes) {
  constexpr std::size_t kLongestLine = 107;
  const std::size_t end = bytes.substr(0, kLongestLine).find("\r\n");
  if (end == std::string_view::npos) {
    if (bytes.size() < kLongestLine) return std::nullopt;
    return fail(400, "the PROXY line is longer than 107 bytes");
  }
  std::string_view line = bytes.substr(0, end).substr(kTextSignature.size());
  const std::string_view family = next_word(line);
  if (family == "UNKNOWN") return ProxyHeader{end + 2};
  if (family != "TCP4" && family != "TCP6") return fail(400, "the PROXY line's family is unknown");

  const auto next_address = [&]() -> std::optional<config::Address> {
    const std::string_view word = next_word(line);
    const bool is_v6 = word.find(':') != std::string_view::npos;
    return is_v6 == (family == "TCP6") ? config::Address::parse(word) : std::nullopt;
  };
  const auto client = next_address();
  if (!client || !next_address()) return fail(400, "the PROXY line has a bad address");
  if (!is_port(next_word(line)) || !is_port(line))
    return fail(400, "the PROXY line has a bad port");
  return ProxyHeader{end + 2, client};
}

Parsed parse_binary(std::string_view bytes) {
  constexpr std::size_t kFixedPart = 16;
  enum Command : std::uint8_t { local = 0x20, proxy = 0x21 };
  enum Family : std::uint8_t { unspecified, v4, v6, unix_socket };
  if (bytes.size() < kFixedPart) return std::nullopt;
  const std::span octets(reinterpret_cast<const std::uint8_t*>(bytes.data()), bytes.size());
  const unsigned command = octets[12];
  const unsigned family = octets[13] >> 4;
  const std::size_t length = octets[14] * 256UL + octets[15];
  if (command != local && command != proxy) {
    return fail(400, "the PROXY header's version or command is unknown");
  }
  ProxyHeader header{kFixedPart + length};
  if (header.size > ProxyHeader::kLongest)
    return fail(400, "the PROXY header is larger than 4 KiB");
  if (bytes.size() < header.size) return std::nullopt;
  if (command == local || family == unspecified || family == unix_socket) return header;
  if (family != v4 && family != v6) return fail(400, "the PROXY header's family is unknown");

  // Two addresses and two ports, the client's first.
  if (length < (family == v4 ? 12 : 36)) return fail(400, "the PROXY header lacks its addresses");
  if (family == v4) {
    header.client = config::Address::from_v4(octets.subspan<kFixedPart, 4>());
  } else {
    std::ranges::copy(octets.subspan<kFixedPart, 16>(), header.client.emplace().bytes.begin());
  }
  return header;
}

}  // namespace

Result<std::optional<ProxyHeader>> parse_proxy_header(std::string_view bytes) {
  if (bytes.starts_with(kTextSignature)) return parse_text(bytes);
  if (bytes.starts_with(kBinarySignature)) return parse_binary(bytes);
  if (kTextSignature.starts_with(bytes) || kBinarySignature.starts_with(bytes)) return std::nullopt;
  return fail(400, "the connection does not begin with a PROXY header");
}

}  // namespace tessera::server
