#pragma once

#include <optional>
#include <string>

#include "policy/policy.hpp"
#include "server/proxy/proxy.hpp"
#include "server/proxy/warming.hpp"

namespace tessera::server::admin {

/// What came of warming the files and playlists that a playlist names.
struct NamedWarming {
  std::uint64_t warmed = 0;
  std::uint64_t failed = 0;
  std::uint64_t skipped = 0;  ///< They are on other hosts.
  std::uint64_t bytes = 0;
  std::string error;  ///< The first.
};

/// Warms `exchange`. If that is a playlist, goes on to all its renditions, or their `first` part.
[[nodiscard]] Task<std::optional<NamedWarming>> warm_with_named(
    Proxy& proxy, const config::Settings& settings, WarmingExchange& exchange,
    std::optional<policy::Seconds> first);

}  // namespace tessera::server::admin
