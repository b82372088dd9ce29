#include "resize/pipeline/encode.hpp"

#include <algorithm>
#include <array>
#include <memory>

#include "resize/container.hpp"
#include "resize/options.hpp"
#include "resize/pipeline/apng.hpp"
#include "resize/pipeline/blob.hpp"

namespace tessera::resize {
namespace {

using vips::VImage;

/// As EXIF has them, and as the texts of a PNG, for which libvips writes no EXIF.
constexpr std::array kCopyrightFields{std::pair{"exif-ifd0-Copyright", "png-comment-0-Copyright"},
                                      std::pair{"exif-ifd0-Artist", "png-comment-1-Author"}};

std::string take(VipsBlob* written) {
  const Blob blob(written);
  std::size_t size = 0;
  const void* data = vips_blob_get(blob.get(), &size);
  return {static_cast<const char*>(data), size};
}

/// libvips gives an EXIF text as `TEXT (TEXT..., ASCII, ...)`. The text may have brackets of its
/// own.
std::string exif_text(std::string_view field) {
  constexpr std::size_t kSurelyRepeated = 100;
  std::size_t end = field.find(" (");
  while (end != field.npos &&
         !field.substr(end + 2).starts_with(field.substr(0, std::min(end, kSurelyRepeated)))) {
    end = field.find(" (", end + 1);
  }
  return std::string(field.substr(0, end));
}

/// The savers' own `strip` leaves EXIF in a WebP.
VImage with_only(const VImage& image, std::initializer_list<std::string_view> kept,
                 bool keep_copyright) {
  VImage bare = image.copy();
  const std::unique_ptr<gchar*, decltype(&g_strfreev)> fields(
      vips_image_get_fields(bare.get_image()), g_strfreev);
  for (gchar** field = fields.get(); *field != nullptr; ++field) {
    if (std::find(kept.begin(), kept.end(), *field) == kept.end()) bare.remove(*field);
  }
  for (const auto& [exif, png] : kCopyrightFields) {
    if (!keep_copyright || image.get_typeof(exif) == 0) continue;
    const std::string text = exif_text(image.get_string(exif));
    bare.set(exif, (text + " (ASCII)").c_str());  // The last brackets are not written.
    bare.set(png, text.c_str());
  }
  return bare;
}

/// AVIF at 50 looks about as good as JPEG at 80.
int avif_quality(int quality) {
  constexpr int kUsual = 50;
  if (quality <= kDefaultQuality) return std::max(1, quality * kUsual / kDefaultQuality);
  return kUsual + (quality - kDefaultQuality) * (100 - kUsual) / (100 - kDefaultQuality);
}

/// With more effort the encoder uses its tools for screens, which take seconds a megapixel.
int avif_effort(const VImage& image, const Encoding& encoding) {
  constexpr std::uint64_t kMostPixelsWithCare = 1'500'000;
  if (!encoding.graphic) return 1;
  return VIPS_IMAGE_N_PELS(image.get_image()) <= kMostPixelsWithCare ? 3 : 1;
}

VipsForeignSubsample subsampling(const Encoding& encoding) {
  return encoding.full_chroma ? VIPS_FOREIGN_SUBSAMPLE_OFF : VIPS_FOREIGN_SUBSAMPLE_AUTO;
}

std::string encode_png(const VImage& image, const Encoding& encoding, vips::VOption* options) {
  if (encoding.palette_bits != 0) {
    options->set("palette", true)
        ->set("bitdepth", encoding.palette_bits)
        ->set("Q", encoding.quality)
        ->set("dither", 0.0)
        ->set("effort", 4);
  }
  // Filters predict gradients, and only hide the repeats of anything else.
  const bool is_smooth = encoding.palette_bits == 0 && !encoding.graphic;
  options->set("filter", is_smooth ? VIPS_FOREIGN_PNG_FILTER_ALL : VIPS_FOREIGN_PNG_FILTER_NONE);
  return take(image.pngsave_buffer(options));
}

}  // namespace

std::string encode(const VImage& image, const Encoding& encoding) {
  const VImage bare = with_only(image, {"page-height", "delay", "loop"}, encoding.keep_copyright);
  const bool strip = !has_copyright(bare);
  const auto options = [strip] { return VImage::option()->set("strip", strip); };
  switch (encoding.format) {
    case Format::jpeg:
      return take(bare.jpegsave_buffer(options()
                                           ->set("Q", encoding.quality)
                                           ->set("optimize_coding", true)
                                           ->set("interlace", encoding.progressive)
                                           ->set("subsample_mode", subsampling(encoding))));
    case Format::png:
      return encode_png_frames(
          bare, [&](const VImage& frame) { return encode_png(frame, encoding, options()); });
    case Format::webp: {
      std::string webp =
          take(bare.webpsave_buffer(options()
                                        ->set("Q", encoding.lossless ? 50 : encoding.quality)
                                        ->set("lossless", encoding.lossless)
                                        ->set("smart_subsample", encoding.full_chroma)));
      // Even for a bare image, libvips ends a WebP with an EXIF chunk of its own making.
      return strip ? without_metadata(webp, Format::webp) : webp;
    }
    case Format::gif:
      return take(bare.gifsave_buffer(
          options()
              ->set("effort", 4)
              ->set("dither", encoding.dither ? 1.0 : 0.0)
              ->set("bitdepth", encoding.palette_bits == 0 ? 8 : encoding.palette_bits)
              ->set("interframe_maxerror", 1.0 * encoding.ignored_change)));
    case Format::avif:
      return take(bare.heifsave_buffer(options()
                                           ->set("compression", VIPS_FOREIGN_HEIF_COMPRESSION_AV1)
                                           ->set("Q", avif_quality(encoding.quality))
                                           ->set("bitdepth", 8)
                                           ->set("subsample_mode", subsampling(encoding))
                                           ->set("effort", avif_effort(image, encoding))));
    case Format::heic:
    case Format::tiff:
    case Format::json:
      break;
  }
  throw vips::VError("no encoder for this format");
}

std::string encode_parent(const VImage& image, int quality) {
  return take(with_only(image, {VIPS_META_ICC_NAME}, true)
                  .jpegsave_buffer(VImage::option()
                                       ->set("Q", quality)
                                       ->set("subsample_mode", VIPS_FOREIGN_SUBSAMPLE_ON)));
}

bool has_copyright(const VImage& image) {
  return std::ranges::any_of(kCopyrightFields,
                             [&](const auto& names) { return image.get_typeof(names.first) != 0; });
}

}  // namespace tessera::resize
