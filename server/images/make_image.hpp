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

/// Makes a variant of the route's fallback image.
[[nodiscard]] Task<Result<Image>> make_fallback(Images& images, const Transaction& transaction,
                                                const resize::Transform& transform);

/// Whether a stored response is in a format that Tessera knows, allowed or not.
[[nodiscard]] Task<Result<bool>> is_image(Images& images, const Transaction& transaction,
                                          Found source);

/// The same for one that is not stored. Its body can still be read from the start.
[[nodiscard]] Task<Result<bool>> is_image(OriginResponse& response);

}  // namespace tessera::server
