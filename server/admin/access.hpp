#pragma once

#include <string_view>

#include "server/base/failure.hpp"
#include "server/http/message.hpp"

namespace tessera::server::admin {

/// Whether `request` comes from an operator. With a `token` it must bear it (401). Without one it
/// must name this machine (403), which a web page that rebinds its DNS name cannot. A page of
/// another origin is refused either way (403).
[[nodiscard]] Result<> authorize(const Request& request, std::string_view token);

}  // namespace tessera::server::admin
