#pragma once

#include <cstdint>
#include <vips/vips8>

#include "resize/layout.hpp"
#include "resize/options.hpp"
#include "resize/transform.hpp"

namespace tessera::resize {

/// Whether the EXIF orientation swaps width and height.
bool lies_on_its_side(const vips::VImage& image);

/// Applies the EXIF orientation.
vips::VImage upright(const vips::VImage& image);

/// The image at exactly `size`, upright.
vips::VImage resize_upright(const vips::VImage& image, Size size);

/// 8-bit sRGB, with alpha if the image has it.
vips::VImage to_srgb(const vips::VImage& image);

/// Takes one decoded frame through every step of a transform.
vips::VImage render_frame(vips::VImage frame, const Transform& transform, const Layout& layout,
                          const Watermark& watermark);

/// The commonest colour of an sRGB image, as 0xRRGGBB.
std::uint32_t main_colour(const vips::VImage& image);

}  // namespace tessera::resize
