#pragma once

#include <string_view>

namespace tessera::resize {

/// Whether a JPEG that lacks its end marker has all else: every scan, and every block of each.
bool has_every_pixel(std::string_view jpeg);

}  // namespace tessera::resize
