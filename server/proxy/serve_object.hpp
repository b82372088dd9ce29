#pragma once

#include "server/cache/transaction.hpp"

namespace tessera::server {

/// Answers a GET or HEAD with an object's own bytes. Fails only before anything is sent.
[[nodiscard]] Task<Result<>> serve_object(Transaction& transaction, Exchange& exchange);

}  // namespace tessera::server
