#pragma once

#include <string>
#include <string_view>
#include <vips/vips8>

#include "resize/format.hpp"
#include "resize/pipeline/lanczos.hpp"

namespace tessera::resize {

// Like everything that handles a VImage, these throw vips::VError.

/// Blocks every loader that `decode` does not use.
void restrict_loaders();

/// Reads the header; pixels are decoded on demand, from top to bottom, and `bytes` must outlive
/// them. Frames are stacked vertically. Only a JPEG takes a `shrink`.
vips::VImage decode(std::string_view bytes, Format format, int frames = 1, int shrink = 1);

/// Larger than the image by a part of a pixel, if `decode` shrank it.
Extent extent_of(const vips::VImage& image);

/// Writes no metadata but an animation's timing.
std::string encode(const vips::VImage& image, Format format, int quality);

/// A quickly written JPEG that keeps its colour profile, which spares converting all its pixels.
std::string encode_parent(const vips::VImage& image, int quality);

}  // namespace tessera::resize
