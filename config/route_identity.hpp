#pragma once

#include "config/route.hpp"

// What a route's settings mean for the objects that are stored through it.
namespace tessera::config {

/// For `Route::selectors`. It is stored with each object, so it must never change for one route.
[[nodiscard]] std::string digest_selectors(const Route& route);

/// Works out the value of `Route::relays_cors`.
[[nodiscard]] bool relays_cors(const Route& route);

/// Whether the route's own rules set or drop Content-Encoding, or set no-transform, which rules out
/// compression.
[[nodiscard]] bool governs_coding(const Route& route);

}  // namespace tessera::config
