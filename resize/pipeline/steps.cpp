#include "resize/pipeline/steps.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "resize/pipeline/colour.hpp"
#include "resize/pipeline/decode.hpp"
#include "resize/pipeline/lanczos.hpp"

namespace tessera::resize {
namespace {

using vips::VImage;

Size size_of(const VImage& image) { return {image.width(), image.height()}; }

/// Runs a filter so that the colour of transparent pixels does not bleed into their neighbours.
template <typename Filter>
VImage premultiplied(const VImage& image, Filter filter) {
  if (!image.has_alpha()) return filter(image);
  return filter(image.premultiply()).unpremultiply().rint().cast(image.format());
}

VImage resize(const VImage& image, Size size) {
  if (size_of(image) == size) return image;
  if (image.format() == VIPS_FORMAT_UCHAR && !image.has_alpha()) {
    return lanczos(image, extent_of(image), size);
  }
  const double across = static_cast<double>(size.width) / image.width();
  const double down = static_cast<double>(size.height) / image.height();
  return premultiplied(image, [&](const VImage& each) {
    return each.resize(across, VImage::option()->set("vscale", down));
  });
}

VImage turn(VImage image, const Transform& transform) {
  // Turning reads out of order, which a decoder's stream does not allow.
  if (transform.rotate != 0) {
    image = image.copy_memory().rot(static_cast<VipsAngle>(transform.rotate / 90));
  }
  return transform.mirror ? image.fliphor() : image;
}

Focus focus_of(const Transform& transform) {
  Focus focus = transform.focus;
  if (transform.crop == Crop::left) focus.x = 0;
  if (transform.crop == Crop::right) focus.x = Focus::kWhole;
  if (transform.crop == Crop::top) focus.y = 0;
  if (transform.crop == Crop::bottom) focus.y = Focus::kWhole;
  return focus;
}

VImage crop(const VImage& image, const Transform& transform, const Layout& layout) {
  const Crop crop = transform.crop;
  const auto [width, height] = layout.cropped;
  if (size_of(image) == layout.cropped) return image;
  // Frames would each choose a different window, so an animation is cropped at its centre.
  if ((crop == Crop::attention || crop == Crop::entropy) && layout.frames == 1) {
    const auto measure =
        crop == Crop::attention ? VIPS_INTERESTING_ATTENTION : VIPS_INTERESTING_ENTROPY;
    return image.copy_memory().smartcrop(width, height,
                                         VImage::option()->set("interesting", measure));
  }
  const auto offset = [](std::int64_t whole, int kept, int focus) {
    const std::int64_t centred = (2 * whole * focus / Focus::kWhole - kept) / 2;
    return static_cast<int>(std::clamp<std::int64_t>(centred, 0, whole - kept));
  };
  const Focus focus = focus_of(transform);
  // Decoding what is cut off, too, finds a source that is cut short.
  return image.copy_memory().crop(offset(image.width(), width, focus.x),
                                  offset(image.height(), height, focus.y), width, height);
}

VImage filter(VImage image, const Transform& transform) {
  if (transform.blur != 0) {
    image = premultiplied(image.copy_memory(), [&](const VImage& each) {
      return each.gaussblur(transform.blur / 10.0);
    });
  }
  if (transform.sharpen != 0) {
    image = image.copy_memory().sharpen(VImage::option()->set("sigma", transform.sharpen / 10.0));
  }
  return image;
}

/// With `bg`; else transparent around an image with alpha, and white around any other.
VImage pad(const VImage& image, const Transform& transform, Size padded) {
  if (size_of(image) == padded) return image;
  std::vector<double> colour = channels_of(transform.background.value_or(kWhite));
  if (image.has_alpha()) colour.push_back(transform.background ? 255 : 0);
  return image.embed(
      (padded.width - image.width()) / 2, (padded.height - image.height()) / 2, padded.width,
      padded.height,
      VImage::option()->set("extend", VIPS_EXTEND_BACKGROUND)->set("background", colour));
}

VImage stamp(const VImage& image, const Watermark& watermark) {
  if (!watermark.image) return image;
  const std::string& bytes = watermark.image->bytes;
  VImage mark = upright(decode(bytes, sniff_format(bytes).value()));
  const auto share = [&](int length) {
    return std::max(1, static_cast<int>(std::lround(length * watermark.scale)));
  };
  const Layout fitted = lay_out({.width = mark.width(), .height = mark.height()},
                                {.width = share(image.width()), .height = share(image.height())});
  mark = with_alpha(to_srgb(resize(mark, fitted.scaled)));
  mark = (mark * std::vector<double>{1, 1, 1, watermark.opacity}).cast(VIPS_FORMAT_UCHAR);

  const Corner corner = watermark.position;
  const int margin = std::min(image.width(), image.height()) / 50;
  const auto offset = [&](int spare, bool at_start) {
    if (corner == Corner::center) return spare / 2;
    return at_start ? std::min(margin, spare) : std::max(0, spare - margin);
  };
  const int x = offset(image.width() - mark.width(),
                       corner == Corner::top_left || corner == Corner::bottom_left);
  const int y = offset(image.height() - mark.height(),
                       corner == Corner::top_left || corner == Corner::top_right);
  const VImage stamped = image.composite2(mark.copy_memory(), VIPS_BLEND_MODE_OVER,
                                          VImage::option()->set("x", x)->set("y", y));
  return first_bands(stamped, image.bands());
}

/// Whether nothing has added colour to a grey source.
bool stays_grey(const Transform& transform) {
  const auto channels = channels_of(transform.background.value_or(kWhite));
  return transform.watermark == 0 && channels[0] == channels[1] && channels[1] == channels[2];
}

VImage to_grey(const VImage& image) {
  return (image.has_alpha() ? image[1].bandjoin(image[3]) : image[1])
      .copy(VImage::option()->set("interpretation", VIPS_INTERPRETATION_B_W));
}

}  // namespace

bool lies_on_its_side(const VImage& image) {
  return vips_image_get_orientation_swap(image.get_image()) != 0;
}

VImage upright(const VImage& image) {
  return vips_image_get_orientation(image.get_image()) == 1 ? image : image.copy_memory().autorot();
}

VImage resize_upright(const VImage& image, Size size) {
  return upright(resize(image, lies_on_its_side(image) ? size.transposed() : size));
}

VImage stack_frames(const std::vector<VImage>& frames) {
  VImage stacked = VImage::arrayjoin(frames, VImage::option()->set("across", 1)).copy();
  stacked.set("page-height", frames.front().height());
  return stacked;
}

Rect trimmed(const VImage& image, int threshold) {
  // What is transparent has no colour to differ in.
  const VImage pixels = with_alpha(image).premultiply();
  const VImage differs = ((pixels - pixels.getpoint(0, 0)).abs() >= threshold).bandor();
  VImage rows;
  const VImage columns = differs.project(&rows);
  const auto span_of = [](const VImage& sums) {
    const VImage any = (sums > 0).copy_memory();
    const std::string_view marks(static_cast<const char*>(any.data()), size_of(any).pixels());
    const std::size_t first = marks.find_first_not_of('\0');
    return first == marks.npos
               ? std::pair<int, int>(0, marks.size())
               : std::pair<int, int>(first, marks.find_last_not_of('\0') + 1 - first);
  };
  const auto [left, width] = span_of(columns);
  const auto [top, height] = span_of(rows);
  return {left, top, width, height};
}

VImage render_frame(VImage frame, const Transform& transform, const Layout& layout,
                    const Watermark& watermark) {
  if (transform.rect.width != 0) {
    const Rect& region = layout.region;
    frame = upright(frame.copy_memory()).crop(region.left, region.top, region.width, region.height);
  }
  frame = resize_upright(frame, layout.scaled);
  frame = to_srgb(frame);
  frame = turn(frame, transform);
  frame = crop(frame, transform, layout);
  frame = filter(frame, transform);
  frame = pad(frame, transform, layout.padded);
  frame = stamp(frame, watermark);
  if (layout.format == Format::jpeg) frame = flatten(frame, transform.background.value_or(kWhite));
  return layout.is_grey && stays_grey(transform) ? to_grey(frame) : frame;
}

}  // namespace tessera::resize
