#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>

namespace tessera::config {

/// An IP address. IPv4 is held mapped into IPv6, so that one comparison serves both.
struct Address {
  std::array<std::uint8_t, 16> bytes{};

  [[nodiscard]] static std::optional<Address> parse(std::string_view text);
  [[nodiscard]] static Address from_v4(std::span<const std::uint8_t, 4> four);
  [[nodiscard]] std::string to_string() const;
  [[nodiscard]] bool is_v4() const;
  [[nodiscard]] bool is_loopback() const;
  bool operator==(const Address&) const = default;
};

/// A block of addresses, written "10.0.0.0/8", "2001:db8::/32" or "all".
struct Network {
  Address base;
  unsigned prefix_bits = 128;  ///< Of the mapped form: an IPv4 /8 has 104.

  [[nodiscard]] static std::optional<Network> parse(std::string_view text);
  [[nodiscard]] bool contains(const Address& address) const;
};

[[nodiscard]] bool contains(std::span<const Network> networks, const Address& address);

/// The `prefix_bits` of the narrowest of `networks` that contains `address`.
[[nodiscard]] std::optional<unsigned> longest_match(std::span<const Network> networks,
                                                    const Address& address);

}  // namespace tessera::config
