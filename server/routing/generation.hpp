#pragma once

#include "config/settings.hpp"
#include "server/routing/redirects.hpp"

namespace tessera::server {

/// What one reading of the configuration gave. A request, and any work that it starts, holds the
/// generation that it began in.
struct Generation {
  explicit Generation(config::Settings read) : settings(std::move(read)) {}

  const config::Settings settings;
  Redirects redirects{settings.policy.redirect};
};

using GenerationPtr = std::shared_ptr<Generation>;

[[nodiscard]] inline config::SettingsPtr settings_of(const GenerationPtr& generation) {
  return {generation, &generation->settings};
}

}  // namespace tessera::server
