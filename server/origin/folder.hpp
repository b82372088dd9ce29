#pragma once

#include "server/origin/origins.hpp"
#include "storage/work_queue.hpp"

namespace tessera::server {

/// Answers `request` from the files below `folder`, as a web server would, reading on `readers`.
/// Nothing outside the folder is reached, whatever the path or its symbolic links.
[[nodiscard]] Task<Result<OriginResponse>> fetch_file(storage::WorkQueue& readers,
                                                      const std::string& folder,
                                                      const OriginRequest& request);

}  // namespace tessera::server
