#pragma once

#include "server/cache/transaction.hpp"
#include "server/video/videos.hpp"

namespace tessera::server {

/// Starts to fetch the `video.read_ahead` chunks of a file from `next_chunk`, or the segments that
/// a playlist lists after this one, as far as they are missing and the disk policy would fill them.
void read_ahead(const Executor& executor, Videos& videos, const Transaction& transaction,
                const storage::ObjectPtr& video, storage::PartId next_chunk);

}  // namespace tessera::server
