#pragma once

#include "config/settings.hpp"
#include "server/http/message.hpp"

namespace tessera::server {

/// Leaves `request` with one `kRequestIdField`: a trusted proxy's, if that is well-formed, or else
/// 16 random hex digits.
void assign_request_id(const config::Settings& settings, Request& request);

}  // namespace tessera::server
