#pragma once

#include "server/cache/transaction.hpp"

namespace tessera::server {

/// Answers a GET or HEAD that asks for a transform. Fails only before anything is sent.
[[nodiscard]] Task<Result<>> serve_image(Transaction& transaction, Exchange& exchange);

}  // namespace tessera::server
