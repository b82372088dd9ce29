#pragma once

#include "server/cache/transaction.hpp"

namespace tessera::server {

struct Images;

/// The URL names no image, and is to be served as it is.
struct Untransformed {
  /// The source, if it is a picture, a video or a sound of some other kind. Of anything else, the
  /// query's image parameters are taken for the origin's own.
  std::variant<std::monostate, Found, Pass> source;
};

/// Answers a GET or HEAD that asks for a transform, unless it leaves that to the caller. Fails only
/// before anything is sent.
[[nodiscard]] Task<Result<std::optional<Untransformed>>> serve_image(Images& images,
                                                                     Transaction& transaction,
                                                                     Exchange& exchange);

}  // namespace tessera::server
