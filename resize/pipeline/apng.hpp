#pragma once

#include <functional>
#include <string>
#include <string_view>
#include <vips/vips8>

namespace tessera::resize {

// Animated PNG, which libvips knows only as a still. Each frame goes through it as a PNG of its
// own.

/// As many as the file declares; 1 for a still.
int count_png_frames(std::string_view png);

/// The frames as they are shown, stacked, in sRGB with alpha and with their timing. Throws
/// vips::VError.
vips::VImage decode_animated_png(std::string_view png, int frames);

/// Writes a still, or stacked frames as an animation. `encode_frame` must give all one header.
std::string encode_png_frames(const vips::VImage& image,
                              const std::function<std::string(const vips::VImage&)>& encode_frame);

}  // namespace tessera::resize
