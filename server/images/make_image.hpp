#pragma once

#include "resize/transform.hpp"
#include "server/cache/transaction.hpp"
#include "server/images/images.hpp"

namespace tessera::server {

/// Makes a variant the cheapest way: from a cached parent, the origin's rendition, or the original.
/// Concurrent requests for it share the work. Until the original has been looked up, `source` is a
/// placeholder or has no object.
[[nodiscard]] Task<Made> make_image(Images& images, Transaction& transaction, Found source,
                                    const resize::Transform& transform);

/// Makes a variant of a response that may not be stored, and stores nothing.
[[nodiscard]] Task<Result<Image>> make_private_image(Images& images, Transaction& transaction,
                                                     OriginResponse& response,
                                                     const resize::Transform& transform);

}  // namespace tessera::server
