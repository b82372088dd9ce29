#pragma once

#include "config/settings.hpp"

namespace tessera::config {

/// Gives `next` the `running` values of the settings that only a restart can change, and names
/// those that differed.
[[nodiscard]] std::vector<std::string_view> keep_fixed(const Settings& running, Settings& next);

}  // namespace tessera::config
