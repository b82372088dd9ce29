#pragma once

#include "config/load.hpp"

namespace tessera::server {

/// Serves until a signal ends it. Throws std::runtime_error, naming the cause, if it cannot start.
/// `settings` are what `sources` gave; SIGHUP has them read again.
void run_daemon(const config::Sources& sources, const config::Settings& settings);

}  // namespace tessera::server
