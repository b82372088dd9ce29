#pragma once

#include "server/cache/transaction.hpp"

namespace tessera::server {

struct Images;

/// Answers a GET or HEAD that asks for a transform. Fails only before anything is sent.
[[nodiscard]] Task<Result<>> serve_image(Images& images, Transaction& transaction,
                                         Exchange& exchange);

}  // namespace tessera::server
