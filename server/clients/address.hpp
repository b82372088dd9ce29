#pragma once

#include "config/settings.hpp"
#include "server/http/message.hpp"

namespace tessera::server {

/// The peer, or whom trusted proxies name in X-Forwarded-For or Forwarded: the last hop that is
/// not itself trusted. A hop that is no address ends the search at the proxy that wrote it.
[[nodiscard]] config::Address find_client(const config::Settings& settings, const Request& request);

/// Whether the client came by https: to this node, or to the trusted proxy that is the peer.
[[nodiscard]] bool is_https(const config::Settings& settings, const Request& request);

}  // namespace tessera::server
