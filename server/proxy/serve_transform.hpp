#pragma once

#include "server/cache/transaction.hpp"
#include "server/proxy/services.hpp"

namespace tessera::server {

/// Answers a GET or HEAD whose query has image parameters: with a variant, or with the object's own
/// bytes if it is no image. Fails only before anything is sent.
[[nodiscard]] Task<Result<>> serve_transform(const Services& services, Transaction& transaction,
                                             Exchange& exchange);

}  // namespace tessera::server
