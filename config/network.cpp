#include "config/network.hpp"

#include <arpa/inet.h>
#include <fmt/compile.h>

#include <algorithm>

#include "policy/base/text.hpp"

namespace tessera::config {
namespace {

/// What comes before the four bytes of a mapped IPv4 address.
constexpr std::array<std::uint8_t, 12> kMapped{0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xff, 0xff};

}  // namespace

std::optional<Address> Address::parse(std::string_view text) {
  std::array<char, INET6_ADDRSTRLEN> terminated{};
  if (text.size() >= terminated.size() || text.find('\0') != std::string_view::npos) return {};
  text.copy(terminated.data(), text.size());

  std::array<std::uint8_t, 4> four{};
  if (inet_pton(AF_INET, terminated.data(), four.data()) == 1) return from_v4(four);
  Address address;
  if (inet_pton(AF_INET6, terminated.data(), address.bytes.data()) == 1) return address;
  return {};
}

Address Address::from_v4(std::span<const std::uint8_t, 4> four) {
  Address address;
  std::ranges::copy(four, std::ranges::copy(kMapped, address.bytes.begin()).out);
  return address;
}

bool Address::is_v4() const { return std::equal(kMapped.begin(), kMapped.end(), bytes.begin()); }

std::string Address::to_string() const {
  // Each line of the access log has one, and inet_ntop goes through sprintf.
  if (is_v4()) {
    return fmt::format(FMT_COMPILE("{}.{}.{}.{}"), bytes[12], bytes[13], bytes[14], bytes[15]);
  }
  std::array<char, INET6_ADDRSTRLEN> text{};
  return inet_ntop(AF_INET6, bytes.data(), text.data(), text.size());
}

bool Address::is_loopback() const {
  if (is_v4()) return bytes[kMapped.size()] == IN_LOOPBACKNET;
  return std::ranges::equal(bytes, in6addr_loopback.s6_addr);
}

std::optional<Network> Network::parse(std::string_view text) {
  if (text == "all") return Network{.prefix_bits = 0};
  const auto slash = text.find('/');
  const auto base = Address::parse(text.substr(0, slash));
  if (!base) return {};
  if (slash == std::string_view::npos) return Network{*base};

  const unsigned width = text.find(':') == std::string_view::npos ? 32 : 128;
  const auto bits = policy::to_number<unsigned>(text.substr(slash + 1));
  if (!bits || *bits > width) return {};
  return Network{*base, 128 - width + *bits};
}

bool Network::contains(const Address& address) const {
  const unsigned whole = prefix_bits / 8;
  const unsigned rest = prefix_bits % 8;
  return std::equal(base.bytes.begin(), base.bytes.begin() + whole, address.bytes.begin()) &&
         (rest == 0 || (base.bytes[whole] ^ address.bytes[whole]) >> (8 - rest) == 0);
}

bool contains(std::span<const Network> networks, const Address& address) {
  return std::ranges::any_of(networks, [&](const Network& each) { return each.contains(address); });
}

std::optional<unsigned> longest_match(std::span<const Network> networks, const Address& address) {
  std::optional<unsigned> longest;
  for (const Network& network : networks) {
    if (network.prefix_bits > longest && network.contains(address)) longest = network.prefix_bits;
  }
  return longest;
}

}  // namespace tessera::config
