#pragma once

#include <optional>
#include <string>

#include "server/routing/routes.hpp"

namespace tessera::server {

/// What a client is given for the `location` of an origin's answer to `request`, by the table in
/// docs/routes.md. Nothing where that stays as it is.
[[nodiscard]] std::optional<std::string> public_location(const config::Settings& settings,
                                                         const Resource& resource,
                                                         const Request& request,
                                                         std::string_view location);

}  // namespace tessera::server
