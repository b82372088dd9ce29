#pragma once

#include <string_view>
#include <vips/vips8>

#include "resize/pipeline/lanczos.hpp"
#include "resize/variant.hpp"

namespace tessera::resize {

// Like everything that handles a VImage, these throw vips::VError.

/// Blocks every loader that `decode` does not use.
void restrict_loaders();

/// What the header says.
Source describe_source(std::string_view bytes, Format format);

/// Reads the header; pixels are decoded on demand, from top to bottom, and `bytes` must outlive
/// them. Frames are stacked vertically. A JPEG or a still WebP takes a `shrink`. Colour that the
/// file states in any other way becomes an ICC profile.
vips::VImage decode(std::string_view bytes, Format format, int frames = 1, int shrink = 1);

/// Larger than the image by a part of a pixel, if `decode` shrank it.
Extent extent_of(const vips::VImage& image);

}  // namespace tessera::resize
