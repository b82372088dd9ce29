#pragma once

#include <cstdint>
#include <string_view>
#include <vector>
#include <vips/vips8>

namespace tessera::resize {

constexpr std::uint32_t kWhite = 0xffffff;

/// Of 0xRRGGBB.
std::vector<double> channels_of(std::uint32_t colour);

vips::VImage first_bands(const vips::VImage& image, int count);

/// Of an 8-bit image.
vips::VImage with_alpha(const vips::VImage& image);

/// An sRGB image laid on `background`.
vips::VImage flatten(const vips::VImage& image, std::uint32_t background);

/// The image with a profile for what its file's `cICP`, `gAMA` and `cHRM` say, if browsers heed
/// that.
vips::VImage with_png_colour(const vips::VImage& image, std::string_view png);

/// The same for the `nclx` of an AVIF or HEIC.
vips::VImage with_heif_colour(const vips::VImage& image, std::string_view heif);

/// 8-bit sRGB, with alpha if the image has it.
vips::VImage to_srgb(const vips::VImage& image);

/// The commonest colour of an sRGB image, as 0xRRGGBB.
std::uint32_t main_colour(const vips::VImage& image);

}  // namespace tessera::resize
