#pragma once

#include <vips/vips8>

#include "resize/layout.hpp"

namespace tessera::resize {

/// The size of a picture in an image's pixels. A JPEG that is shrunk as it is decoded loses its
/// last, partial pixels; counting them keeps the rest in place.
struct Extent {
  double width = 0;
  double height = 0;
};

/// Resamples an 8-bit image of at most four bands with a three-lobed Lanczos filter, reading it
/// once from the top, on the calling thread. For photographs libvips 8.14's own resize, which
/// hands small tiles between threads, takes several times the CPU.
vips::VImage lanczos(const vips::VImage& image, Extent extent, Size size);

}  // namespace tessera::resize
