#pragma once

#include "server/cache/transaction.hpp"

namespace tessera::server {

/// Passes an origin's answer to the client without storing it, asking the origin first if need
/// be. A successful unsafe method invalidates what it names. Fails only before anything is sent.
[[nodiscard]] Task<Result<>> relay(Transaction& transaction, Exchange& exchange, Uncached uncached);

}  // namespace tessera::server
