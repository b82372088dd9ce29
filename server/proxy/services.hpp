#pragma once

#include "server/base/live.hpp"
#include "server/routing/generation.hpp"

namespace tessera::server {

class AccessLog;
struct Cache;
struct Images;
struct Videos;

/// What the daemon's parts share. All are thread-safe and outlive every request.
struct Services {
  const Live<Generation>& generation;
  Cache& cache;
  Images& images;
  Videos& videos;
  AccessLog& access_log;

  /// As of the last reload.
  [[nodiscard]] config::SettingsPtr settings() const { return settings_of(generation.get()); }
};

}  // namespace tessera::server
