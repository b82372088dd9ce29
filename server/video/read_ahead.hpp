#pragma once

#include "server/cache/transaction.hpp"
#include "server/video/roles.hpp"
#include "server/video/videos.hpp"

namespace tessera::server {

/// Whether anything follows `video` that could be fetched by itself: `next_chunk` of a file, or a
/// segment that a playlist has listed.
[[nodiscard]] bool can_read_ahead(const storage::Object& video, const Role& role,
                                  storage::PartId next_chunk);

/// Some of what `can_read_ahead` finds.
struct Ahead {
  const storage::ObjectPtr& video;
  const Role& role;
  storage::PartId next_chunk = 0;
  unsigned blocks = 0;
};

/// Starts to fetch it, as far as it is missing and the disk policy would fill it.
void read_ahead(const Executor& executor, Videos& videos, const Transaction& transaction,
                const Ahead& ahead);

}  // namespace tessera::server
