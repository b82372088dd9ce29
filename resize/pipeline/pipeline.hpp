#pragma once

#include <string>
#include <tl/expected.hpp>

#include "resize/job.hpp"

namespace tessera::resize {

/// Starts libvips, with only the loaders of known formats. Call it once, in a worker.
[[nodiscard]] tl::expected<void, std::string> start_pipeline();

/// Does a job in this process, with no bound on its time or memory.
[[nodiscard]] Result run_pipeline(const Job& job);

}  // namespace tessera::resize
