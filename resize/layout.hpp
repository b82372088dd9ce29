#pragma once

#include <cstdint>

#include "resize/transform.hpp"
#include "resize/variant.hpp"

namespace tessera::resize {

struct Size {
  int width = 0;
  int height = 0;

  std::uint64_t pixels() const { return static_cast<std::uint64_t>(width) * height; }
  Size transposed() const { return {height, width}; }
  bool operator==(const Size&) const = default;
};

/// The geometry and format of a result. It depends on the original alone, so it is the same
/// whichever parent the pixels come from.
struct Layout {
  Rect region;   ///< Of the upright source. Empty if `rect` lies outside it.
  Size scaled;   ///< What the region is resized to, before it is rotated.
  Size cropped;  ///< After rotation and the crop of `cover`.
  Size padded;
  Format format = Format::jpeg;
  int frames = 1;
  int quality = 0;       ///< 100 when lossless.
  bool is_grey = false;  ///< The source is, and the format can say so.
};

Layout lay_out(const Source& source, const Transform& transform);

/// The longest side that a format can hold.
int max_side_of(Format format);

/// Whether the result shows the whole source as it is, in a format fit to be resized again.
bool suits_as_parent(const Source& source, const Transform& transform, Format format);

/// By how much a JPEG is shrunk while it is decoded: 1, 2, 4 or 8.
int jpeg_load_shrink(Size from, Size to);

}  // namespace tessera::resize
