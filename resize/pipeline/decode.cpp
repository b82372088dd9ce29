#include "resize/pipeline/decode.hpp"

#include <algorithm>
#include <cmath>

#include "resize/container.hpp"
#include "resize/pipeline/apng.hpp"
#include "resize/pipeline/blob.hpp"
#include "resize/pipeline/colour.hpp"
#include "resize/pipeline/steps.hpp"

namespace tessera::resize {
namespace {

using namespace std::string_view_literals;
using vips::VImage;

constexpr const char* kExtentField = "tessera-extent";

Blob view_of(std::string_view bytes) {
  return Blob(vips_blob_new(nullptr, bytes.data(), bytes.size()));
}

Blob copy_of(std::string_view bytes, std::string_view ending) {
  const std::string whole = std::string(bytes).append(ending);
  return Blob(vips_blob_copy(whole.data(), whole.size()));
}

vips::VOption* options() {
  return VImage::option()
      ->set("access", VIPS_ACCESS_SEQUENTIAL)
      ->set("fail_on", VIPS_FAIL_ON_ERROR);
}

VImage decode_jpeg(std::string_view bytes, int shrink) {
  const Blob blob = lacks_end_marker(bytes) ? copy_of(bytes, kJpegEnd) : view_of(bytes);
  VImage whole = VImage::jpegload_buffer(blob.get(), options());
  if (shrink == 1) return whole;
  VImage shrunk = VImage::jpegload_buffer(blob.get(), options()->set("shrink", shrink)).copy();
  shrunk.set(kExtentField,
             std::vector{1.0 * whole.width() / shrink, 1.0 * whole.height() / shrink});
  return shrunk;
}

/// Whether a GIF is whole, and its first frame is smaller than its canvas.
bool leaves_canvas_bare(std::string_view gif, const std::vector<Block>& blocks) {
  const Block* frame = find_block(blocks, ",");
  return frame != nullptr && blocks.back().name == ";" &&
         (number_at(frame->data, 4, 2, false) < number_at(gif, 6, 2, false) ||
          number_at(frame->data, 6, 2, false) < number_at(gif, 8, 2, false));
}

/// libvips paints a bare canvas black unless some frame has a transparent colour, so it is given
/// one more that has, and never asked for it.
VImage decode_gif(std::string_view bytes, int frames) {
  constexpr auto kClearFrameAndEnd =
      "!\xf9\4\1\0\0\0\0,\0\0\0\0\1\0\1\0\x80\0\0\0\0\0\0\2\2\x44\1\0;"sv;
  const auto blocks = blocks_of(bytes, Format::gif);
  if (!leaves_canvas_bare(bytes, blocks))
    return VImage::gifload_buffer(view_of(bytes).get(), options()->set("n", frames));
  const Blob blob = copy_of({bytes.data(), blocks.back().whole.data()}, kClearFrameAndEnd);
  VImage image = VImage::gifload_buffer(blob.get(), options()->set("n", frames)).copy();
  image.set(VIPS_META_N_PAGES, vips_image_get_n_pages(image.get_image()) - 1);
  return image;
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

bool is_lossless_webp(std::string_view bytes) {
  constexpr std::size_t kFrameHeader = 16;
  return std::ranges::any_of(blocks_of(bytes, Format::webp), [](const Block& chunk) {
    return chunk.name == "VP8L" ||
           (chunk.name == "ANMF" && chunk.data.find("VP8L") == kFrameHeader);
  });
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

Source describe_source(std::string_view bytes, Format format) {
  constexpr std::size_t kPngColourType = 25;
  constexpr std::uint32_t kIndexed = 3;
  const VImage image = decode(bytes, format);
  Size size{image.width(), image.height()};
  if (lies_on_its_side(image)) size = size.transposed();
  int frames = format == Format::png ? count_png_frames(bytes) : 1;
  if (format == Format::gif || format == Format::webp)
    frames = vips_image_get_n_pages(image.get_image());
  return {.format = format,
          .width = size.width,
          .height = size.height,
          .frames = frames,
          .alpha = image.has_alpha(),
          .bytes = bytes.size(),
          .lossless = is_lossless(format) || format == Format::tiff || is_lossless_webp(bytes),
          .palette = format == Format::png && number_at(bytes, kPngColourType, 1) == kIndexed,
          .grey = image.bands() <= 2};
}

VImage decode(std::string_view bytes, Format format, int frames, int shrink) {
  const Blob blob = view_of(bytes);
  switch (format) {
    case Format::jpeg:
      return decode_jpeg(bytes, shrink);
    case Format::png:
      if (frames > 1) return decode_animated_png(bytes, frames);
      return with_png_colour(VImage::pngload_buffer(blob.get(), options()), bytes);
    case Format::webp:
      return VImage::webpload_buffer(blob.get(),
                                     options()->set("n", frames)->set("scale", 1.0 / shrink));
    case Format::gif:
      return decode_gif(bytes, frames);
    case Format::avif:
    case Format::heic:
      return with_heif_colour(with_own_metadata(VImage::heifload_buffer(blob.get(), options())),
                              bytes);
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

}  // namespace tessera::resize
