#pragma once

#include "config/settings.hpp"

namespace tessera::storage {
class Store;
}
namespace tessera::resize {
class Pool;
}

namespace tessera::server {

class AccessLog;
class Decisions;
class Origins;
class Redirects;

/// What the daemon's parts share. All are thread-safe and outlive every request.
struct Services {
  const config::Settings& settings;
  storage::Store& store;
  Origins& origins;
  resize::Pool& resizer;
  Redirects& redirects;
  Decisions& decisions;
  AccessLog& access_log;
};

}  // namespace tessera::server
