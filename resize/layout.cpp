#include "resize/layout.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

namespace tessera::resize {
namespace {

/// Negotiation avoids AVIF above this many pixels, where encoding takes many seconds.
constexpr std::uint64_t kMaxNegotiatedAvifPixels = 4'200'000;

/// Beyond every format, and within an `int`.
constexpr double kLongestScaled = 1e9;

Size scale(Size size, double factor) {
  const auto side = [factor](int length) {
    return static_cast<int>(std::lround(std::clamp(length * factor, 1.0, kLongestScaled)));
  };
  return {side(size.width), side(size.height)};
}

Rect region_of(const Source& source, const Rect& rect) {
  if (rect.width == 0) return {0, 0, source.width, source.height};
  if (rect.left >= source.width || rect.top >= source.height) return {};
  return {rect.left, rect.top, std::min(rect.width, source.width - rect.left),
          std::min(rect.height, source.height - rect.top)};
}

/// Sets `scaled` and `cropped` for a region that is already rotated.
void fit(Size region, const Transform& transform, Layout& layout) {
  const Size box{transform.width, transform.height};
  const double unbounded = std::numeric_limits<double>::infinity();
  const double across = box.width == 0 ? unbounded : 1.0 * box.width / region.width;
  const double down = box.height == 0 ? unbounded : 1.0 * box.height / region.height;
  const double most = transform.enlarge && box != Size() ? unbounded : 1;
  switch (transform.fit) {
    case Fit::contain:
    case Fit::pad:
      layout.scaled = layout.cropped = scale(region, std::min({across, down, most}));
      break;
    case Fit::fill:
      layout.scaled = layout.cropped = {scale(region, std::min(across, most)).width,
                                        scale(region, std::min(down, most)).height};
      break;
    case Fit::cover: {
      // A box that the source may not grow to cover shrinks, and keeps its shape.
      const double factor = std::max(across, down);
      layout.scaled = scale(region, std::min(factor, most));
      layout.cropped = scale(box, std::min(most / factor, 1.0));
      break;
    }
  }
}

Format choose_format(const Source& source, const Transform& transform, const Layout& layout) {
  if (transform.rule == FormatRule::fixed) return transform.format;
  const bool animated = source.frames > 1 && !transform.still;
  const auto fits = [&layout](Format format) {
    return std::max(layout.padded.width, layout.padded.height) <= max_side_of(format);
  };
  if (transform.rule == FormatRule::source) {
    const bool shown = source.format != Format::heic && source.format != Format::tiff;
    if (shown && fits(source.format)) return source.format;
  } else {
    if (transform.format == Format::avif && !animated && fits(Format::avif) &&
        layout.padded.pixels() <= kMaxNegotiatedAvifPixels) {
      return Format::avif;
    }
    if (transform.format != Format::jpeg && fits(Format::webp)) return Format::webp;
  }
  if ((animated && source.format != Format::png) || source.format == Format::gif)
    return Format::gif;
  const bool needs_png = source.alpha || source.format == Format::png || !fits(Format::jpeg);
  return needs_png ? Format::png : Format::jpeg;
}

}  // namespace

Layout lay_out(const Source& source, const Transform& transform) {
  Layout layout{.region = region_of(source, transform.rect)};
  if (layout.region.width == 0) return layout;

  const Size region{layout.region.width, layout.region.height};
  const bool turned = transform.rotate % 180 != 0;
  fit(turned ? region.transposed() : region, transform, layout);
  if (turned) layout.scaled = layout.scaled.transposed();
  const Size inner =
      transform.fit == Fit::pad ? Size{transform.width, transform.height} : layout.cropped;
  layout.padded = {inner.width + 2 * transform.padding, inner.height + 2 * transform.padding};

  layout.format = choose_format(source, transform, layout);
  const bool animates = layout.format == Format::gif || layout.format == Format::webp ||
                        (layout.format == Format::png && source.format == Format::png);
  layout.frames = animates && !transform.still ? source.frames : 1;
  layout.quality = is_lossless(layout.format) ? 100 : transform.quality_of(layout.format);
  layout.is_grey = source.grey && (layout.format == Format::jpeg || layout.format == Format::png);
  return layout;
}

int max_side_of(Format format) {
  if (format == Format::webp || format == Format::avif) return 16383;
  return format == Format::png ? 10'000'000 : kMaxSide;
}

bool suits_as_parent(const Source& source, const Transform& transform, Format format) {
  const bool faithful =
      format == Format::png || format == Format::webp || (format == Format::jpeg && !source.alpha);
  return transform.only_resizes() && faithful && source.frames == 1 &&
         lay_out(source, transform).scaled.width <= source.width;
}

int jpeg_load_shrink(Size from, Size to) {
  // The decoder's shrink is a box filter; leaving some of the work to Lanczos hides its aliasing.
  constexpr double kLeastLeft = 1.5;
  const double ratio = std::min(static_cast<double>(from.width) / to.width,
                                static_cast<double>(from.height) / to.height);
  int shrink = 8;
  while (shrink > 1 && ratio / shrink < kLeastLeft) shrink /= 2;
  return shrink;
}

}  // namespace tessera::resize
