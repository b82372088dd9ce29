#pragma once

#include <string>
#include <vector>

#include "config/document.hpp"
#include "config/settings.hpp"

namespace tessera::config {

/// What is valid in `root`, from which `settings` were read, and surely does not do what was meant.
/// No warning repeats a secret.
[[nodiscard]] std::vector<std::string> find_mistakes(const Settings& settings, const Node& root);

}  // namespace tessera::config
