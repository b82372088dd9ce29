#pragma once

#include "config/route.hpp"

// What a route's settings mean for the objects that are stored through it.
namespace tessera::config {

/// For `Route::selectors`. It is stored with each object, so it must never change for one route.
[[nodiscard]] std::string digest_selectors(const Route& route);

/// Works out the value of `Route::relays_cors`.
[[nodiscard]] bool relays_cors(const Route& route);

}  // namespace tessera::config
