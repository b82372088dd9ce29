#pragma once

#include <filesystem>
#include <string>
#include <string_view>
#include <tl/expected.hpp>
#include <vector>

#include "config/settings.hpp"

namespace tessera::config {

/// Where settings come from. Each member overrides those above it, unless it is empty.
struct Sources {
  std::filesystem::path file;
  std::string origin;                    ///< `--origin`: routes.0.origin
  std::string cache_dir;                 ///< `--cache-dir`: storage.disks.0.path
  std::string listen;                    ///< `--listen`
  std::vector<std::string> assignments;  ///< `--set key=value`
};

/// Reads and checks the settings. The error is one line with the file, line and key.
[[nodiscard]] tl::expected<Settings, std::string> load(const Sources& sources);

/// Every setting, as a Markdown table.
[[nodiscard]] std::string reference();

}  // namespace tessera::config
