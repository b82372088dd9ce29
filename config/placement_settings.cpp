// The keys under `placement`. Defaults are in placement.hpp.

#include "config/schema.hpp"

namespace tessera::config {

Schema declare_placement(Placement& /*placement*/) { return {}; }

}  // namespace tessera::config
