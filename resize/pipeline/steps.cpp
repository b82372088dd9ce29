#include "resize/pipeline/steps.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "resize/pipeline/codecs.hpp"
#include "resize/pipeline/lanczos.hpp"

namespace tessera::resize {
namespace {

using vips::VImage;

constexpr std::uint32_t kWhite = 0xffffff;

Size size_of(const VImage& image) { return {image.width(), image.height()}; }

std::vector<double> channels_of(std::uint32_t colour) {
  return {static_cast<double>(colour >> 16), static_cast<double>(colour >> 8 & 0xff),
          static_cast<double>(colour & 0xff)};
}

VImage first_bands(const VImage& image, int count) {
  return image.bands() == count ? image : image.extract_band(0, VImage::option()->set("n", count));
}

VImage with_alpha(const VImage& image) { return image.has_alpha() ? image : image.bandjoin(255); }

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

/// CMYK without a profile, as browsers show it. libvips would assume a press, and wash it out.
VImage subtract_inks(const VImage& cmyk) {
  const double full = cmyk.format() == VIPS_FORMAT_USHORT ? 65535 : 255;
  const VImage light = 1 - cmyk.copy_memory() / full;
  return (first_bands(light, 3) * light[3] * 255)
      .rint()
      .cast(VIPS_FORMAT_UCHAR)
      .copy(VImage::option()->set("interpretation", VIPS_INTERPRETATION_sRGB));
}

VImage apply_profile(const VImage& colour) {
  if (colour.get_typeof(VIPS_META_ICC_NAME) != 0) {
    try {
      return colour.icc_transform(
          "srgb", VImage::option()->set("embedded", true)->set("intent", VIPS_INTENT_PERCEPTUAL));
    } catch (const vips::VError&) {
      vips_error_clear();  // Browsers, too, ignore a profile that they cannot use.
    }
  }
  if (colour.interpretation() == VIPS_INTERPRETATION_CMYK) return subtract_inks(colour);
  return colour.colourspace(VIPS_INTERPRETATION_sRGB);
}

VImage turn(VImage image, const Transform& transform) {
  // Turning reads out of order, which a decoder's stream does not allow.
  if (transform.rotate != 0) {
    image = image.copy_memory().rot(static_cast<VipsAngle>(transform.rotate / 90));
  }
  return transform.mirror ? image.fliphor() : image;
}

VImage crop(const VImage& image, Crop crop, const Layout& layout) {
  const auto [width, height] = layout.cropped;
  if (size_of(image) == layout.cropped) return image;
  // Frames would each choose a different window, so an animation is cropped at its centre.
  if ((crop == Crop::attention || crop == Crop::entropy) && layout.frames == 1) {
    const auto measure =
        crop == Crop::attention ? VIPS_INTERESTING_ATTENTION : VIPS_INTERESTING_ENTROPY;
    return image.copy_memory().smartcrop(width, height,
                                         VImage::option()->set("interesting", measure));
  }
  const auto offset = [crop](int spare, Crop start, Crop end) {
    if (crop == start) return 0;
    return crop == end ? spare : spare / 2;
  };
  // Decoding what is cut off, too, finds a source that is cut short.
  return image.copy_memory().crop(offset(image.width() - width, Crop::left, Crop::right),
                                  offset(image.height() - height, Crop::top, Crop::bottom), width,
                                  height);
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
  if (transform.padding == 0) return image;
  std::vector<double> colour = channels_of(transform.background.value_or(kWhite));
  if (image.has_alpha()) colour.push_back(transform.background ? 255 : 0);
  return image.embed(
      transform.padding, transform.padding, padded.width, padded.height,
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

VImage flatten(const VImage& image, std::uint32_t background) {
  if (!image.has_alpha()) return image;
  return image.flatten(VImage::option()->set("background", channels_of(background)));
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

VImage to_srgb(const VImage& image) {
  if (!image.has_alpha()) return apply_profile(image);
  // An ICC transform can crash on alpha, so that goes round it.
  const bool grey = image.bands() == 2;
  const int colours = image.interpretation() == VIPS_INTERPRETATION_CMYK ? 4 : grey ? 1 : 3;
  const VImage whole = image.copy_memory();
  const double opaque = image.interpretation() == VIPS_INTERPRETATION_scRGB ? 1
                        : image.format() == VIPS_FORMAT_USHORT              ? 65535
                                                                            : 255;
  VImage alpha = whole[colours];
  if (opaque != 255) alpha = (alpha * (255 / opaque)).rint();
  return apply_profile(first_bands(whole, colours)).bandjoin(alpha.cast(VIPS_FORMAT_UCHAR));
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
  frame = crop(frame, transform.crop, layout);
  frame = filter(frame, transform);
  frame = pad(frame, transform, layout.padded);
  frame = stamp(frame, watermark);
  if (layout.format == Format::jpeg) frame = flatten(frame, transform.background.value_or(kWhite));
  return frame;
}

std::uint32_t main_colour(const VImage& image) {
  // Pixels vote, by their opacity, for one of 8 x 8 x 8 bins; the winner's mean is the answer.
  struct Bin {
    std::uint64_t weight = 0;
    std::array<std::uint64_t, 3> sums{};
  };
  std::vector<Bin> bins(512);
  const VImage pixels = with_alpha(image).copy_memory();
  const auto* pixel = static_cast<const std::uint8_t*>(pixels.data());
  for (std::uint64_t left = size_of(pixels).pixels(); left > 0; --left, pixel += 4) {
    Bin& bin = bins[(pixel[0] >> 5) << 6 | (pixel[1] >> 5) << 3 | pixel[2] >> 5];
    const std::uint64_t opacity = pixel[3];
    bin.weight += opacity;
    for (int band = 0; band < 3; ++band) bin.sums.at(band) += pixel[band] * opacity;
  }
  const Bin& winner = *std::max_element(
      bins.begin(), bins.end(), [](const Bin& a, const Bin& b) { return a.weight < b.weight; });
  if (winner.weight == 0) return kWhite;
  std::uint32_t colour = 0;
  for (const std::uint64_t sum : winner.sums)
    colour = colour << 8 | (sum + winner.weight / 2) / winner.weight;
  return colour;
}

}  // namespace tessera::resize
