#pragma once

#include <vector>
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

/// One image of frames that all have one size, as libvips holds an animation.
vips::VImage stack_frames(const std::vector<vips::VImage>& frames);

/// What is left of an sRGB image without the edges that differ from its top left pixel by less than
/// `threshold`. All of it, if it is all alike.
Rect trimmed(const vips::VImage& image, int threshold);

/// Takes one decoded frame through every step of a transform.
vips::VImage render_frame(vips::VImage frame, const Transform& transform, const Layout& layout,
                          const Watermark& watermark);

}  // namespace tessera::resize
