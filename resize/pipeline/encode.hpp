#pragma once

#include <string>
#include <vips/vips8>

#include "resize/format.hpp"

namespace tessera::resize {

/// How to write an image. Each format heeds only what it has.
struct Encoding {
  Format format = Format::jpeg;
  int quality = 100;      ///< On JPEG's scale. A PNG's palette has only the colours that it takes.
  bool lossless = false;  ///< Of a WebP.
  bool full_chroma = false;  ///< Or, for a lossy WebP, halved with more care.
  bool graphic = false;      ///< Has flat areas and sharp edges, and is not a photograph.
  bool progressive = false;
  int palette_bits = 0;    ///< Of a PNG or GIF; 0 is no palette for a PNG, and 8 for a GIF.
  bool dither = false;     ///< Of a GIF.
  int ignored_change = 0;  ///< Between the frames of a GIF, up to 32.
  bool keep_copyright = false;
};

/// Writes no metadata but an animation's timing, and the copyright if asked. Throws vips::VError.
std::string encode(const vips::VImage& image, const Encoding& encoding);

/// A quickly written JPEG that keeps its colour profile, which spares converting all its pixels,
/// and its copyright.
std::string encode_parent(const vips::VImage& image, int quality);

/// Whether the image has what `keep_copyright` keeps.
bool has_copyright(const vips::VImage& image);

}  // namespace tessera::resize
