#pragma once

#include <string>

#include "server/base/failure.hpp"
#include "server/http/headers.hpp"

// Forwarding loops, found by the trail that a request gathers in CDN-Loop (RFC 8586).
namespace tessera::server {

/// The request's CDN-Loop with this process added, under a name drawn at random when first needed.
[[nodiscard]] std::string extend_trail(HeaderView request);

/// How many Tesseras the request has passed.
[[nodiscard]] std::size_t count_hops(HeaderView request);

/// Fails with 508 if the request has passed this process, or too many others.
[[nodiscard]] Result<> refuse_loop(HeaderView request);

}  // namespace tessera::server
