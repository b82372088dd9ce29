#pragma once

#include "config/route.hpp"

namespace tessera::config {

/// How playbacks are served.
struct Video {};

}  // namespace tessera::config
