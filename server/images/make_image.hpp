#pragma once

#include "resize/transform.hpp"
#include "server/cache/transaction.hpp"

namespace tessera::server {

/// Makes a variant the cheapest way: from a cached parent, the origin's rendition, or the original.
/// Concurrent requests for it share the work.
///
/// `source` may be a shell or have no object, when the original has not been looked up. It then
/// gives nothing if the original is needed. Fails with `kObjectChanged` if `source` is outdated.
[[nodiscard]] Task<std::optional<Result<Image>>> make_image(Transaction& transaction, Found source,
                                                            const resize::Transform& transform);

/// Makes a variant of a response that may not be stored, and stores nothing.
[[nodiscard]] Task<Result<Image>> make_private_image(Transaction& transaction,
                                                     OriginResponse& response,
                                                     const resize::Transform& transform);

}  // namespace tessera::server
