#include "resize/pipeline/codecs.hpp"

#include <endian.h>

#include <algorithm>
#include <cmath>
#include <cstring>
#include <initializer_list>
#include <memory>

#include "resize/transform.hpp"

namespace tessera::resize {
namespace {

using vips::VImage;

constexpr const char* kExtentField = "tessera-extent";

struct Unreference {
  void operator()(VipsBlob* blob) const { vips_area_unref(VIPS_AREA(blob)); }
};
using Blob = std::unique_ptr<VipsBlob, Unreference>;

std::string to_string(const Blob& blob) {
  std::size_t size = 0;
  const void* data = vips_blob_get(blob.get(), &size);
  return {static_cast<const char*>(data), size};
}

/// The HEIF loader's blobs die with it, though images made from it still point at them. Only the
/// profile is copied: setting the EXIF again would bring back an orientation already applied.
VImage with_own_metadata(const VImage& image) {
  VImage owner = image.copy();
  for (const char* blob : {VIPS_META_EXIF_NAME, VIPS_META_XMP_NAME}) owner.remove(blob);
  if (image.get_typeof(VIPS_META_ICC_NAME) != 0) {
    std::size_t size = 0;
    const void* profile = image.get_blob(VIPS_META_ICC_NAME, &size);
    vips_image_set_blob_copy(owner.get_image(), VIPS_META_ICC_NAME, profile, size);
  }
  return owner;
}

/// The savers' own `strip` leaves EXIF in a WebP.
VImage with_only(const VImage& image, std::initializer_list<std::string_view> kept) {
  VImage bare = image.copy();
  const std::unique_ptr<gchar*, decltype(&g_strfreev)> fields(
      vips_image_get_fields(bare.get_image()), g_strfreev);
  for (gchar** field = fields.get(); *field != nullptr; ++field) {
    if (std::find(kept.begin(), kept.end(), *field) == kept.end()) bare.remove(*field);
  }
  return bare;
}

/// Even for a bare image, libvips ends a WebP with an EXIF chunk of its own making.
std::string without_exif(std::string webp) {
  constexpr std::size_t kFirstChunk = 12, kFlags = 20;
  constexpr int kHasExif = 0x08;
  for (std::size_t at = kFirstChunk; at + 8 <= webp.size();) {
    std::uint32_t size = 0;
    std::memcpy(&size, &webp[at + 4], sizeof size);
    const std::size_t length = 8 + (std::size_t{le32toh(size)} + 1) / 2 * 2;
    if (webp.compare(at, 4, "EXIF") == 0) {
      webp.erase(at, length);
      webp[kFlags] = static_cast<char>(webp[kFlags] & ~kHasExif);
      size = htole32(webp.size() - 8);
      std::memcpy(&webp[4], &size, sizeof size);
      break;
    }
    at += length;
  }
  return webp;
}

/// AVIF at 50 looks about as good as JPEG at 80.
int avif_quality(int quality) {
  constexpr int kUsual = 50;
  if (quality <= kDefaultQuality) return std::max(1, quality * kUsual / kDefaultQuality);
  return kUsual + (quality - kDefaultQuality) * (100 - kUsual) / (100 - kDefaultQuality);
}

}  // namespace

void restrict_loaders() {
  vips_operation_block_set("VipsForeignLoad", TRUE);
  for (const char* loader :
       {"VipsForeignLoadJpegBuffer", "VipsForeignLoadPngBuffer", "VipsForeignLoadWebpBuffer",
        "VipsForeignLoadNsgifBuffer", "VipsForeignLoadHeifBuffer", "VipsForeignLoadTiffBuffer"}) {
    vips_operation_block_set(loader, FALSE);
  }
}

VImage decode(std::string_view bytes, Format format, int frames, int shrink) {
  const Blob blob(vips_blob_new(nullptr, bytes.data(), bytes.size()));
  const auto options = [] {
    return VImage::option()
        ->set("access", VIPS_ACCESS_SEQUENTIAL)
        ->set("fail_on", VIPS_FAIL_ON_ERROR);
  };
  switch (format) {
    case Format::jpeg: {
      VImage whole = VImage::jpegload_buffer(blob.get(), options());
      if (shrink == 1) return whole;
      VImage shrunk = VImage::jpegload_buffer(blob.get(), options()->set("shrink", shrink)).copy();
      shrunk.set(kExtentField,
                 std::vector{1.0 * whole.width() / shrink, 1.0 * whole.height() / shrink});
      return shrunk;
    }
    case Format::png:
      return VImage::pngload_buffer(blob.get(), options());
    case Format::webp:
      return VImage::webpload_buffer(blob.get(), options()->set("n", frames));
    case Format::gif:
      return VImage::gifload_buffer(blob.get(), options()->set("n", frames));
    case Format::avif:
    case Format::heic:
      return with_own_metadata(VImage::heifload_buffer(blob.get(), options()));
    case Format::tiff:
      return VImage::tiffload_buffer(blob.get(), options());
    case Format::json:
      break;
  }
  throw vips::VError("no decoder for this format");
}

Extent extent_of(const VImage& image) {
  const Extent pixels{1.0 * image.width(), 1.0 * image.height()};
  if (image.get_typeof(kExtentField) == 0) return pixels;
  // The field is handed down to resized and turned images, of which it is untrue.
  const std::vector<double> noted = image.get_array_double(kExtentField);
  const bool current =
      std::floor(noted[0]) == pixels.width && std::floor(noted[1]) == pixels.height;
  return current ? Extent{noted[0], noted[1]} : pixels;
}

std::string encode(const VImage& image, Format format, int quality) {
  const VImage bare = with_only(image, {"page-height", "delay", "loop"});
  const auto options = [] { return VImage::option()->set("strip", true); };
  switch (format) {
    case Format::jpeg:
      return to_string(
          Blob(bare.jpegsave_buffer(options()->set("Q", quality)->set("optimize_coding", true))));
    case Format::png:
      return to_string(
          Blob(bare.pngsave_buffer(options()->set("filter", VIPS_FOREIGN_PNG_FILTER_ALL))));
    case Format::webp:
      return without_exif(to_string(Blob(bare.webpsave_buffer(options()->set("Q", quality)))));
    case Format::gif:
      return to_string(Blob(bare.gifsave_buffer(options()->set("effort", 4))));
    case Format::avif:
      return to_string(
          Blob(bare.heifsave_buffer(options()
                                        ->set("compression", VIPS_FOREIGN_HEIF_COMPRESSION_AV1)
                                        ->set("Q", avif_quality(quality))
                                        ->set("bitdepth", 8)
                                        ->set("effort", 1))));
    case Format::heic:
    case Format::tiff:
    case Format::json:
      break;
  }
  throw vips::VError("no encoder for this format");
}

std::string encode_parent(const VImage& image, int quality) {
  return to_string(
      Blob(with_only(image, {VIPS_META_ICC_NAME})
               .jpegsave_buffer(VImage::option()
                                    ->set("Q", quality)
                                    ->set("subsample_mode", VIPS_FOREIGN_SUBSAMPLE_ON))));
}

}  // namespace tessera::resize
