#pragma once

#include "server/cache/transaction.hpp"

namespace tessera::server {

/// Joins a request for `range` of a video to its viewer, admits that viewer if it is new, and reads
/// ahead of it. Gives another answer for a stream that must go elsewhere, and fails with 503 for
/// one that has nowhere to go.
[[nodiscard]] Task<Result<std::optional<Answer>>> join_playback(Transaction& transaction,
                                                                storage::ObjectPtr video,
                                                                ByteRange range);

}  // namespace tessera::server
