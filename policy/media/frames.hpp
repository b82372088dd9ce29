#pragma once

#include <string>
#include <tl/expected.hpp>
#include <vector>

namespace tessera::policy::media {

inline constexpr std::size_t kMostFrames = 10'000'000;

/// Reads a frame trace: one size in bytes a line, not all 0. Skips empty lines and those that
/// begin with `#`. The error names the file and the line.
[[nodiscard]] tl::expected<std::vector<double>, std::string> read_frames(const std::string& path);

}  // namespace tessera::policy::media
