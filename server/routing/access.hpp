#pragma once

#include "server/routing/routes.hpp"

// Who may ask what of a route.
namespace tessera::server {

/// Fails with 403 unless `allow` and `deny` let `client` in.
[[nodiscard]] Result<> check_client(const config::Route& route, const config::Address& client);

/// Fails with 405 where the route lists its methods, and not this one.
[[nodiscard]] Result<> check_method(const config::Route& route, std::string_view method);

/// For the Allow of that 405.
[[nodiscard]] std::string allowed_methods(const config::Route& route);

/// Fails with 403 where the route wants a signature and `request` has no valid one.
[[nodiscard]] Result<> check_signature(const Resource& resource, const Request& request);

}  // namespace tessera::server
