#pragma once

#include <atomic>

#include "config/settings.hpp"
#include "server/redirects.hpp"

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

/// What one reading of the configuration gave. Requests and fills refer into it for as long as
/// they last, so it is kept until the process ends.
struct Generation {
  explicit Generation(config::Settings read) : settings(std::move(read)) {}

  const config::Settings settings;
  Redirects redirects{settings.policy.redirect};
};

/// What the daemon's parts share. All are thread-safe and outlive every request.
struct Services {
  const std::atomic<Generation*>& generation;
  storage::Store& store;
  Origins& origins;
  resize::Pool& resizer;
  Decisions& decisions;
  AccessLog& access_log;
  Admission& admission;
  Audience& audience;

  // As of the last reload.
  [[nodiscard]] const config::Settings& settings() const { return generation.load()->settings; }
  [[nodiscard]] Redirects& redirects() const { return generation.load()->redirects; }
};

}  // namespace tessera::server
