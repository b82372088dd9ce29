#pragma once

#include <filesystem>
#include <optional>

namespace tessera::resize {

/// How many processors this process can keep busy: those it may run on, or fewer under a quota.
[[nodiscard]] int usable_processors();

/// The tightest CPU quota of this process's cgroups (v1 and v2) and their visible ancestors, in
/// processors, rounded up. `/proc` and the mounts that it names are looked for below `root`.
[[nodiscard]] std::optional<int> processor_quota(const std::filesystem::path& root = "/");

}  // namespace tessera::resize
