#pragma once

#include "server/cache/transaction.hpp"
#include "server/video/videos.hpp"

// Learns what a stream of a video takes: from its MP4 sample tables, from its playlist and the
// sizes of its segments, or else from `video.mean_rate`.
namespace tessera::server {

/// May read from the store, and fetch the part of a file that has its tables.
[[nodiscard]] Task<std::shared_ptr<const Profile>> profile_of(Videos& videos,
                                                              const Transaction& transaction,
                                                              storage::ObjectPtr object);

}  // namespace tessera::server
