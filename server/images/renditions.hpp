#pragma once

#include "resize/transform.hpp"
#include "server/cache/transaction.hpp"
#include "server/images/images.hpp"

namespace tessera::server {

/// Where the origin keeps `transform` of the request's image, if the route says that it does.
[[nodiscard]] std::optional<std::string> rendition_target(const Images& images,
                                                          const Transaction& transaction,
                                                          const resize::Transform& transform);

/// Fetches a rendition and keeps it as a variant of `object`, or of a new placeholder if that is
/// null. Nothing if the origin has no such image, or it may not be shared: the original is used
/// then.
[[nodiscard]] Task<std::optional<Image>> fetch_rendition(Images& images, Transaction& transaction,
                                                         std::string target,
                                                         const resize::Transform& transform,
                                                         storage::ObjectPtr object);

}  // namespace tessera::server
