#pragma once

#include "server/cache/transaction.hpp"

namespace tessera::server {

/// Answers a PURGE on a route with `purge_from`. Fails only before anything is sent.
[[nodiscard]] Task<Result<>> serve_purge(Transaction& transaction, Exchange& exchange);

}  // namespace tessera::server
