#pragma once

#include <span>

#include "config/document.hpp"
#include "config/route.hpp"

// Rules that can never take effect. Both throw a `ConfigError`.
namespace tessera::config {

/// Fails where the settings of a route contradict each other.
void check_route(const Route& route, const Node& node);

/// Fails at the first item of the list `node` whose requests all go to other routes.
void check_reachable(std::span<const Route> routes, const Node& node);

}  // namespace tessera::config
