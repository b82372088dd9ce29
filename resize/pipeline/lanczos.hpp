#pragma once

#include <vips/vips8>

#include "resize/layout.hpp"

namespace tessera::resize {

/// Resamples an 8-bit image of at most four bands with a three-lobed Lanczos filter, reading it
/// once from the top, on the calling thread. For photographs libvips 8.14's own resize, which
/// hands small tiles between threads, takes several times the CPU.
vips::VImage lanczos(const vips::VImage& image, Size size);

}  // namespace tessera::resize
