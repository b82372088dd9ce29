#pragma once

#include "config/settings.hpp"

namespace tessera::server {

/// Serves until a signal ends it. Throws std::runtime_error, naming the cause, if it cannot start.
void run_daemon(const config::Settings& settings);

}  // namespace tessera::server
