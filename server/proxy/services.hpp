#pragma once

#include "config/settings.hpp"
#include "server/base/live.hpp"
#include "server/routing/redirects.hpp"

namespace tessera::storage {
class Store;
}
namespace tessera::resize {
class Pool;
}

namespace tessera::server {

class AccessLog;
class Admission;
class Audience;
class Decisions;
class Origins;
class Provenance;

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

/// What the daemon's parts share. All are thread-safe and outlive every request.
struct Services {
  const Live<Generation>& generation;
  storage::Store& store;
  const Provenance& provenance;
  Origins& origins;
  resize::Pool& resizer;
  Decisions& decisions;
  AccessLog& access_log;
  Admission& admission;
  Audience& audience;

  /// As of the last reload.
  [[nodiscard]] config::SettingsPtr settings() const { return settings_of(generation.get()); }
};

}  // namespace tessera::server
