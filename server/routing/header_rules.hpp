#pragma once

#include "server/routing/routes.hpp"

// What a route does to headers, on the way to the origin and back.
namespace tessera::server {

/// What the origin is sent: end-to-end headers without Expect, with what tells of the client and
/// nothing by which a stranger could pose as a proxy, after the route's rules.
[[nodiscard]] Headers forwarded_headers(const config::Settings& settings, const Resource& resource,
                                        const Request& request);

/// Applies the route's response header rules and CORS, and sandboxes SVG. Cheap without them.
void decorate(const config::Route& route, const Request& request, Response& response);

/// Fills in the answer if `request` is a CORS preflight that the route answers itself.
[[nodiscard]] bool answer_preflight(const config::Route& route, const Request& request,
                                    Response& response);

}  // namespace tessera::server
