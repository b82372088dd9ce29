#pragma once

#include "server/cache/transaction.hpp"
#include "server/video/roles.hpp"
#include "server/video/videos.hpp"

namespace tessera::server {

/// Joins a request for `range` of a video to its viewer, admits that viewer if it is new, and reads
/// ahead of it. A stream that does not fit is redirected, relayed, or refused with 503.
[[nodiscard]] Task<Step<>> join_playback(Videos& videos, Transaction& transaction,
                                         storage::ObjectPtr video, const Role& role,
                                         ByteRange range);

}  // namespace tessera::server
