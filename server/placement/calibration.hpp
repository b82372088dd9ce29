#pragma once

#include <filesystem>

#include "policy/base/progress.hpp"
#include "policy/placement/cost_table.hpp"

// Measures what a plan weighs, on this machine. Each call blocks for some seconds.
namespace tessera::server {

/// Reads a scratch file of 32 MiB in `folder` at random places, past the page cache.
[[nodiscard]] tl::expected<policy::Delay, std::string> measure_disk(
    const std::filesystem::path& folder);

/// Fetches up to 16 MiB of `url`, five times.
[[nodiscard]] tl::expected<policy::Delay, std::string> measure_origin(const std::string& url);

/// The workers' CPU time between the widths of the built-in sizes, and from the original: the mean
/// over `photos`. With none, a picture is drawn.
[[nodiscard]] tl::expected<decltype(policy::CostTable::resizes), std::string> measure_resizes(
    const std::vector<std::string>& photos, const policy::Progress& progress);

}  // namespace tessera::server
