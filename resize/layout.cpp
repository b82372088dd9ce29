#include "resize/layout.hpp"

#include <algorithm>
#include <cmath>

namespace tessera::resize {
namespace {

/// Negotiation avoids AVIF above this many pixels, where encoding takes many seconds.
constexpr std::uint64_t kMaxNegotiatedAvifPixels = 4'200'000;

Size scale(Size size, double factor) {
  const auto side = [factor](int length) {
    return std::max(1, static_cast<int>(std::lround(length * factor)));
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
  const double across = box.width == 0 ? 1 : static_cast<double>(box.width) / region.width;
  const double down = box.height == 0 ? 1 : static_cast<double>(box.height) / region.height;
  switch (transform.fit) {
    case Fit::contain:
      layout.scaled = layout.cropped = scale(region, std::min({across, down, 1.0}));
      break;
    case Fit::fill:
      layout.scaled =
          layout.cropped = {std::min(box.width, region.width), std::min(box.height, region.height)};
      break;
    case Fit::cover: {
      // A box larger than the source shrinks, and keeps its shape.
      const double factor = std::max(across, down);
      layout.scaled = scale(region, std::min(factor, 1.0));
      layout.cropped = scale(box, std::min(1 / factor, 1.0));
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
  if (animated || source.format == Format::gif) return Format::gif;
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
  layout.padded = {layout.cropped.width + 2 * transform.padding,
                   layout.cropped.height + 2 * transform.padding};

  layout.format = choose_format(source, transform, layout);
  const bool animates = layout.format == Format::gif || layout.format == Format::webp;
  layout.frames = animates && !transform.still ? source.frames : 1;
  const bool lossless = layout.format == Format::png || layout.format == Format::gif;
  layout.quality = lossless ? 100 : transform.quality;
  return layout;
}

int max_side_of(Format format) {
  if (format == Format::webp || format == Format::avif) return 16383;
  return format == Format::png ? 10'000'000 : kMaxSide;
}

bool suits_as_parent(const Source& source, const Transform& transform, Format format) {
  const Transform plain{.width = transform.width,
                        .height = transform.height,
                        .background = transform.background,
                        .still = transform.still,
                        .rule = transform.rule,
                        .format = transform.format,
                        .quality = transform.quality};
  const bool faithful =
      format == Format::png || format == Format::webp || (format == Format::jpeg && !source.alpha);
  return transform == plain && faithful && source.frames == 1;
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
