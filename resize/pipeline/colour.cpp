#include "resize/pipeline/colour.hpp"

#include <lcms2.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <memory>
#include <optional>

#include "resize/container.hpp"

namespace tessera::resize {
namespace {

using vips::VImage;

/// sRGB, unless a member says otherwise.
struct Colorimetry {
  cmsCIExyY white{0.3127, 0.3290, 1};
  cmsCIExyYTRIPLE primaries{{0.64, 0.33, 1}, {0.30, 0.60, 1}, {0.15, 0.06, 1}};
  std::optional<double> gamma;
};

/// By the code points of ITU-T H.273. Nothing for sRGB, and for HDR, which needs more than a
/// profile.
std::optional<Colorimetry> colorimetry_of(std::uint32_t primaries, std::uint32_t transfer) {
  constexpr std::uint32_t kBt2020 = 9, kDisplayP3 = 12;
  constexpr std::uint32_t kGamma22 = 4, kGamma28 = 5, kLinear = 8, kPq = 16, kHlg = 18;
  Colorimetry stated;
  if (primaries == kDisplayP3)
    stated.primaries = {{0.68, 0.32, 1}, {0.265, 0.69, 1}, {0.15, 0.06, 1}};
  if (primaries == kBt2020)
    stated.primaries = {{0.708, 0.292, 1}, {0.17, 0.797, 1}, {0.131, 0.046, 1}};
  if (transfer == kGamma22) stated.gamma = 2.2;
  if (transfer == kGamma28) stated.gamma = 2.8;
  if (transfer == kLinear) stated.gamma = 1;
  const bool differs = primaries == kDisplayP3 || primaries == kBt2020 || stated.gamma;
  return differs && transfer != kPq && transfer != kHlg ? std::optional(stated) : std::nullopt;
}

/// Nothing for sRGB, or for numbers that make no sense.
std::optional<Colorimetry> colorimetry_of(const Block& gamma, const Block* chromaticities) {
  const auto fraction = [](const Block& chunk, std::size_t index) {
    return number_at(chunk.data, 4 * index, 4) / 1e5;
  };
  const double encoding = fraction(gamma, 0);
  // Programs that mean sRGB write this.
  const bool is_usual = std::abs(encoding * 2.2 - 1) < 0.05;
  if (encoding < 0.01 || encoding > 100 || (is_usual && chromaticities == nullptr))
    return std::nullopt;
  Colorimetry stated{.gamma = 1 / encoding};
  if (chromaticities == nullptr) return stated;
  std::size_t index = 0;
  for (cmsCIExyY* point :
       {&stated.white, &stated.primaries.Red, &stated.primaries.Green, &stated.primaries.Blue}) {
    *point = {fraction(*chromaticities, index), fraction(*chromaticities, index + 1), 1};
    if (point->y <= 0 || point->x + point->y > 1.001) return std::nullopt;
    index += 2;
  }
  return stated;
}

VImage with_profile_of(const std::optional<Colorimetry>& stated, const VImage& image) {
  if (!stated) return image;
  constexpr std::array kSrgbCurve{2.4, 1 / 1.055, 0.055 / 1.055, 1 / 12.92, 0.04045};
  const std::unique_ptr<cmsToneCurve, decltype(&cmsFreeToneCurve)> curve(
      stated->gamma ? cmsBuildGamma(nullptr, *stated->gamma)
                    : cmsBuildParametricToneCurve(nullptr, 4, kSrgbCurve.data()),
      cmsFreeToneCurve);
  const std::array curves{curve.get(), curve.get(), curve.get()};
  const std::unique_ptr<void, decltype(&cmsCloseProfile)> profile(
      cmsCreateRGBProfile(&stated->white, &stated->primaries, curves.data()), cmsCloseProfile);
  std::array<char, 4096> bytes{};
  cmsUInt32Number size = bytes.size();
  if (!profile || cmsSaveProfileToMem(profile.get(), bytes.data(), &size) == 0) return image;
  VImage tagged = image.copy();
  vips_image_set_blob_copy(tagged.get_image(), VIPS_META_ICC_NAME, bytes.data(), size);
  return tagged;
}

/// What the image's profile describes: "RGB ", "GRAY" or "CMYK". Empty if it has none.
std::string_view profile_space(const VImage& image) {
  if (image.get_typeof(VIPS_META_ICC_NAME) == 0) return {};
  std::size_t size = 0;
  const void* profile = image.get_blob(VIPS_META_ICC_NAME, &size);
  return size < 20 ? "" : std::string_view(static_cast<const char*>(profile) + 16, 4);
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

/// Browsers, too, ignore a profile that they cannot use, or that is for other channels.
VImage apply_profile(VImage colour) {
  const std::string_view space = profile_space(colour);
  const bool is_cmyk = colour.interpretation() == VIPS_INTERPRETATION_CMYK;
  if (space == "RGB " && colour.bands() == 1) {
    colour = colour.colourspace(colour.format() == VIPS_FORMAT_USHORT ? VIPS_INTERPRETATION_RGB16
                                                                      : VIPS_INTERPRETATION_sRGB);
  }
  if (space == (is_cmyk ? "CMYK" : colour.bands() == 1 ? "GRAY" : "RGB ")) {
    try {
      return colour.icc_transform(
          "srgb", VImage::option()->set("embedded", true)->set("intent", VIPS_INTENT_PERCEPTUAL));
    } catch (const vips::VError&) {
      vips_error_clear();
    }
  }
  return is_cmyk ? subtract_inks(colour) : colour.colourspace(VIPS_INTERPRETATION_sRGB);
}

}  // namespace

std::vector<double> channels_of(std::uint32_t colour) {
  return {static_cast<double>(colour >> 16), static_cast<double>(colour >> 8 & 0xff),
          static_cast<double>(colour & 0xff)};
}

VImage first_bands(const VImage& image, int count) {
  return image.bands() == count ? image : image.extract_band(0, VImage::option()->set("n", count));
}

VImage with_alpha(const VImage& image) { return image.has_alpha() ? image : image.bandjoin(255); }

VImage flatten(const VImage& image, std::uint32_t background) {
  if (!image.has_alpha()) return image;
  return image.flatten(VImage::option()->set("background", channels_of(background)));
}

VImage with_png_colour(const VImage& image, std::string_view png) {
  const auto chunks = blocks_of(png, Format::png);
  if (const Block* codes = find_block(chunks, "cICP")) {
    return with_profile_of(
        colorimetry_of(number_at(codes->data, 0, 1), number_at(codes->data, 1, 1)), image);
  }
  const Block* gamma = find_block(chunks, "gAMA");
  if (gamma == nullptr || find_block(chunks, "sRGB") != nullptr || !profile_space(image).empty())
    return image;
  return with_profile_of(colorimetry_of(*gamma, find_block(chunks, "cHRM")), image);
}

VImage with_heif_colour(const VImage& image, std::string_view heif) {
  const std::size_t box = heif.substr(0, heif.find("ipma")).find("colrnclx");
  if (box == heif.npos || !profile_space(image).empty()) return image;
  return with_profile_of(colorimetry_of(number_at(heif, box + 8, 2), number_at(heif, box + 10, 2)),
                         image);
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

std::uint32_t main_colour(const VImage& image) {
  // Pixels vote, by their opacity, for one of 8 x 8 x 8 bins; the winner's mean is the answer.
  struct Bin {
    std::uint64_t weight = 0;
    std::array<std::uint64_t, 3> sums{};
  };
  std::vector<Bin> bins(512);
  const VImage pixels = with_alpha(image).copy_memory();
  const auto* pixel = static_cast<const std::uint8_t*>(pixels.data());
  for (std::uint64_t left = VIPS_IMAGE_N_PELS(pixels.get_image()); left > 0; --left, pixel += 4) {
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
