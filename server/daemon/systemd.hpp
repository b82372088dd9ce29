#pragma once

#include <cstdint>

namespace tessera::server {

enum class ServiceState : std::uint8_t { ready, reloading, stopping };

/// Tells the service manager at NOTIFY_SOCKET, if there is one. A failure is logged. `reloading`
/// must be followed by `ready`, whether or not the reload succeeds.
void notify_systemd(ServiceState state);

}  // namespace tessera::server
