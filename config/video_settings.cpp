// The keys under `video`. Defaults are in video.hpp.

#include "config/schema.hpp"

namespace tessera::config {

Schema declare_video(Video& /*video*/) { return {}; }

}  // namespace tessera::config
