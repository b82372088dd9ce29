#pragma once

#include <optional>
#include <string_view>

#include "config/network.hpp"
#include "server/base/failure.hpp"

namespace tessera::server {

/// What a load balancer sends first under the PROXY protocol, version 1 or 2.
struct ProxyHeader {
  static constexpr std::size_t kLongest = 4096;

  std::size_t size = 0;
  std::optional<config::Address> client;  ///< None where the balancer speaks for itself.
};

/// Parses the header that `bytes` begin with. Gives nothing if they are all part of it and more is
/// to come. Version 2's extensions are skipped.
[[nodiscard]] Result<std::optional<ProxyHeader>> parse_proxy_header(std::string_view bytes);

}  // namespace tessera::server
