#include "resize/pipeline/compress.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "resize/container.hpp"
#include "resize/pipeline/colour.hpp"
#include "resize/pipeline/decode.hpp"
#include "resize/pipeline/encode.hpp"

namespace tessera::resize {
namespace {

using vips::VImage;

/// As peak signal-to-noise ratios: of a loss that does not show, and of the most that is borne for
/// the sake of size.
constexpr double kUnseenLoss = 36;
constexpr double kBearableLoss = 30;

/// A request for less than this cares more for size than for clean edges.
constexpr int kLeastQualityOfLossless = 60;

/// Over all coarser encodings of one result, which must not take it past its time.
constexpr std::uint64_t kMostPixelsRetried = 24'000'000;

/// The peak signal-to-noise ratio between the first frames of two files, in decibels.
double likeness(std::string_view one, std::string_view other, Format format) {
  const auto shown = [format](std::string_view bytes) {
    return flatten(to_srgb(decode(bytes, format)), 0x808080).copy_memory();
  };
  const VImage difference = shown(one) - shown(other);
  return 10 * std::log10(255.0 * 255 / std::max((difference * difference).avg(), 1e-6));
}

struct Attempt {
  Encoding encoding;
  std::string bytes;
};

Attempt attempt(const VImage& image, const Encoding& encoding) {
  return {encoding, encode(image, encoding)};
}

Encoding first_choice(const VImage& image, const Job& job, const Source& source,
                      const Layout& layout) {
  const Transform& transform = job.transform;
  const bool has_exact_pixels =
      source.lossless && (!job.parent || describe_source(job.source, job.parent->format).lossless);
  const bool graphic = has_exact_pixels && is_graphic(image);
  const bool keeps_palette =
      source.palette && layout.frames == 1 && transform.blur == 0 && transform.watermark == 0;
  return {.format = layout.format,
          .quality = layout.quality,
          .full_chroma = graphic,
          .graphic = graphic,
          .progressive = transform.progressive,
          .palette_bits = layout.format == Format::png && keeps_palette ? 8 : 0,
          // What is dithered already would only grow.
          .dither = source.format != Format::gif && !graphic,
          .keep_copyright = transform.keep_copyright};
}

Attempt encode_well(const VImage& image, Encoding encoding) {
  Attempt first = attempt(image, encoding);
  if (!encoding.graphic) return first;
  if (encoding.format == Format::png && encoding.palette_bits == 0) {
    encoding.graphic = false;  // A graphic may have gradients, too.
    Attempt filtered = attempt(image, encoding);
    if (filtered.bytes.size() < first.bytes.size()) first.bytes = std::move(filtered.bytes);
  }
  if (encoding.format != Format::webp || encoding.quality < kLeastQualityOfLossless) return first;
  // A lossy WebP cannot have full chroma. But a photograph on a plain ground does not need it.
  encoding.lossless = true;
  Attempt exact = attempt(image, encoding);
  const bool is_dear = exact.bytes.size() > 2 * first.bytes.size();
  return is_dear && likeness(first.bytes, exact.bytes, Format::webp) >= kUnseenLoss ? first : exact;
}

/// The next smaller way to write the same format, if there is one.
std::optional<Encoding> coarser(Encoding encoding, int frames) {
  constexpr int kQualityStep = 10, kPaletteStep = 20, kChangeStep = 8, kMostChange = 16;
  int& bits = encoding.palette_bits;
  if (encoding.format == Format::png) {
    if (frames > 1 || bits == 1) return std::nullopt;
    if (bits == 8 && encoding.quality > kPaletteStep) {
      encoding.quality -= kPaletteStep;
    } else {
      bits = bits == 0 ? 8 : bits / 2;
      encoding.quality = 100;
    }
  } else if (encoding.format == Format::gif) {
    if (frames > 1 && encoding.ignored_change < kMostChange) {
      encoding.ignored_change += kChangeStep;
    } else {
      if (bits == 1) return std::nullopt;
      bits = (bits == 0 ? 8 : bits) - 1;
    }
  } else if (!std::exchange(encoding.lossless, false)) {
    if (encoding.quality <= kQualityStep) return std::nullopt;
    encoding.quality = (encoding.quality - 1) / kQualityStep * kQualityStep;
  }
  return encoding;
}

/// A lossy source was as coarse itself, but of a lossless one only a slight loss is borne.
std::optional<Attempt> squeeze(const VImage& image, const Attempt& best, const Source& source,
                               int frames) {
  auto tries =
      std::max<std::uint64_t>(1, kMostPixelsRetried / VIPS_IMAGE_N_PELS(image.get_image()));
  for (auto next = coarser(best.encoding, frames); next && tries > 0;
       next = coarser(*next, frames), --tries) {
    Attempt tried = attempt(image, *next);
    if (tried.bytes.size() > source.bytes) continue;
    if (source.lossless && likeness(best.bytes, tried.bytes, source.format) < kBearableLoss) break;
    return tried;
  }
  return std::nullopt;
}

/// The original without its metadata, if it shows what the result does. Else empty.
std::string bare_original(const Job& job, const Source& source, const Layout& layout) {
  const Transform& transform = job.transform;
  if (job.parent || !transform.only_resizes() || layout.frames != source.frames ||
      (transform.progressive && source.format == Format::jpeg)) {
    return {};
  }
  const VImage header = decode(job.source, source.format);
  const bool needs_exif = vips_image_get_orientation(header.get_image()) != 1 ||
                          (transform.keep_copyright && has_copyright(header));
  return needs_exif ? "" : without_metadata(job.source, source.format);
}

Compressed as_compressed(Attempt made) {
  const Encoding& encoding = made.encoding;
  const bool is_exact = encoding.format == Format::png || encoding.lossless;
  return {std::move(made.bytes), encoding.quality,
          encoding.palette_bits == 0 && (is_exact || !encoding.graphic)};
}

}  // namespace

bool is_graphic(const VImage& image) {
  constexpr int kHardEdge = 96;
  const VImage pixels = image.copy_memory();
  const std::ptrdiff_t bands = pixels.bands();
  const std::ptrdiff_t stride = bands * pixels.width();
  const bool has_alpha = pixels.has_alpha();
  std::uint64_t seen = 0;
  std::uint64_t flat = 0;
  std::uint64_t edges = 0;
  for (int y = 1; y < pixels.height(); ++y) {
    const auto* row = static_cast<const std::uint8_t*>(pixels.data()) + y * stride;
    for (const std::uint8_t* pixel = row + bands; pixel < row + stride; pixel += bands) {
      if (has_alpha && pixel[bands - 1] == 0) continue;
      const auto is_same = [&](const std::uint8_t* other) {
        return std::equal(pixel, pixel + bands, other);
      };
      const auto is_other_hue = [&](const std::uint8_t* other) {
        const int green = pixel[1] - other[1];
        return std::abs(pixel[0] - other[0] - green) + std::abs(pixel[2] - other[2] - green) >
               kHardEdge;
      };
      ++seen;
      flat += is_same(pixel - bands) || is_same(pixel - stride);
      edges += bands >= 3 && (is_other_hue(pixel - bands) || is_other_hue(pixel - stride));
    }
  }
  return flat * 5 > seen * 2 || edges * 50 > seen;
}

Compressed compress(const VImage& rendered, const Job& job, const Source& source,
                    const Layout& layout) {
  const Size whole{source.width, source.height};
  const bool is_bounded = layout.format == source.format &&
                          layout.padded.pixels() <= whole.pixels() &&
                          (is_lossless(layout.format) || job.transform.quality <= kDefaultQuality);
  // A decoder's stream can be read only once.
  const VImage image = is_bounded || source.lossless ? rendered.copy_memory() : rendered;
  Attempt best = encode_well(image, first_choice(image, job, source, layout));
  const bool is_too_large = best.bytes.size() > source.bytes;
  const bool is_unresized = layout.padded == whole;
  if (!is_bounded || (!is_too_large && !is_unresized)) return as_compressed(std::move(best));

  std::string original = bare_original(job, source, layout);
  const bool original_is_less = !original.empty() && original.size() <= best.bytes.size();
  if (is_too_large && !(is_unresized && original_is_less)) {
    if (auto smaller = squeeze(image, best, source, layout.frames)) {
      return {std::move(smaller->bytes), smaller->encoding.quality};
    }
  }
  return original_is_less
             ? Compressed{.bytes = std::move(original), .quality = 100, .is_original = true}
             : as_compressed(std::move(best));
}

}  // namespace tessera::resize
