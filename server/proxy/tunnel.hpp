#pragma once

#include <atomic>

#include "server/cache/transaction.hpp"

namespace tessera::server {

[[nodiscard]] bool asks_for_websocket(const Request& request);

/// The WebSockets that are open or opening. Thread-safe.
class Tunnels {
 public:
  /// Relays the request, and after a 101 all that either side sends. Fails only before anything is
  /// sent.
  [[nodiscard]] Task<Result<>> serve(Transaction& transaction, Exchange& exchange);

 private:
  std::atomic<unsigned> count_ = 0;
};

}  // namespace tessera::server
