#include "resize/pipeline/pipeline.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <sstream>

#include "resize/container.hpp"
#include "resize/layout.hpp"
#include "resize/pipeline/colour.hpp"
#include "resize/pipeline/compress.hpp"
#include "resize/pipeline/decode.hpp"
#include "resize/pipeline/encode.hpp"
#include "resize/pipeline/steps.hpp"
#include "resize/pipeline/whole_jpeg.hpp"

namespace tessera::resize {
namespace {

using vips::VImage;
using Kind = Error::Kind;

constexpr int kKeptParentQuality = 85;

template <typename... Values>
tl::unexpected<Error> refuse(Kind kind, fmt::format_string<Values...> text, Values&&... values) {
  return tl::unexpected(Error{kind, fmt::format(text, std::forward<Values>(values)...)});
}

tl::expected<Format, Error> allowed_format(std::string_view bytes, const Options& options) {
  const auto format = sniff_format(bytes);
  if (!format) return refuse(Kind::unsupported, "the source is not an image of a supported format");
  if ((format == Format::avif && !options.allow_avif) ||
      (format == Format::heic && !options.allow_heic) ||
      (format == Format::tiff && !options.allow_tiff)) {
    return refuse(Kind::unsupported, "the source is {0}, and images.allow_{0} is off",
                  name_of(*format));
  }
  return *format;
}

/// Reads the header of the job's bytes, and holds it against the limits.
tl::expected<Source, Error> inspect(const Job& job) {
  const Options& options = job.options;
  const auto format = allowed_format(job.source, options);
  if (!format) return tl::unexpected(format.error());
  if (job.source.size() > options.max_source_bytes) {
    return refuse(Kind::damaged, "the source has {} bytes; images.max_source_bytes is {}",
                  job.source.size(), options.max_source_bytes);
  }

  const Source source = describe_source(job.source, *format);
  if (const auto pixels = Size{source.width, source.height}.pixels(); pixels > options.max_pixels) {
    return refuse(Kind::damaged, "the source has {} pixels; images.max_pixels is {}", pixels,
                  options.max_pixels);
  }
  if (format == Format::jpeg && lacks_end_marker(job.source) && !has_every_pixel(job.source))
    return refuse(Kind::damaged, "the source is damaged: the JPEG is cut short");
  return source;
}

tl::expected<void, Error> check(const Layout& layout, const Source& source,
                                const Options& options) {
  if (layout.region.width == 0) {
    return refuse(Kind::bad_parameter, "rect lies outside the {}x{} source", source.width,
                  source.height);
  }
  if (layout.frames > options.max_frames) {
    return refuse(Kind::too_large, "the source has {} frames; images.max_frames is {}",
                  layout.frames, options.max_frames);
  }
  if (const auto pixels = Size{source.width, source.height}.pixels() * layout.frames;
      pixels > options.max_pixels) {
    return refuse(Kind::too_large, "the source's frames have {} pixels; images.max_pixels is {}",
                  pixels, options.max_pixels);
  }
  const auto [width, height] = layout.padded;
  if (std::max(width, height) > max_side_of(layout.format)) {
    return refuse(Kind::too_large, "{} holds at most {} pixels a side, not {}x{}",
                  name_of(layout.format), max_side_of(layout.format), width, height);
  }
  if (const auto pixels = std::max(layout.padded.pixels(), layout.scaled.pixels());
      pixels > options.max_pixels / layout.frames) {
    return refuse(Kind::too_large, "the result has {} pixels; images.max_pixels is {}",
                  pixels * layout.frames, options.max_pixels);
  }
  return {};
}

/// Whether its decoder is to shrink the input. A WebP's is coarse, but spares holding all of a
/// large one several times over.
bool shrinks_on_load(const Source& input) {
  constexpr std::uint64_t kMostWholeWebpPixels = 25'000'000;
  return input.format == Format::jpeg ||
         (input.format == Format::webp && input.frames == 1 &&
          Size{input.width, input.height}.pixels() > kMostWholeWebpPixels);
}

/// Decodes the first frame, no larger than it takes to make `wanted` of it.
VImage decode_for(const Job& job, const Source& input, Size wanted) {
  const bool shrinks = !job.transform.cuts_source() && shrinks_on_load(input);
  const int shrink = shrinks ? jpeg_load_shrink({input.width, input.height}, wanted) : 1;
  return decode(job.source, input.format, 1, shrink);
}

/// The job's transform, with the `rect` that its `trim` leaves. An animation is not trimmed.
Transform with_trim_found(const Job& job, const Source& input, const Layout& layout) {
  Transform transform = job.transform;
  if (transform.trim == 0 || layout.frames > 1) return transform;
  const Rect& region = layout.region;
  const VImage whole = upright(decode(job.source, input.format).copy_memory());
  transform.rect = trimmed(
      to_srgb(whole.crop(region.left, region.top, region.width, region.height)), transform.trim);
  transform.rect.left += region.left;
  transform.rect.top += region.top;
  return transform;
}

Output describe_as_json(const Job& job, const Source& input, const Source& source) {
  const Size sample = lay_out(input, {.width = 64, .height = 64}).scaled;
  const VImage small = to_srgb(resize_upright(decode_for(job, input, sample), sample));
  std::string json = fmt::format(
      R"({{"width":{},"height":{},"format":"{}","frames":{},"alpha":{},"bytes":{},"color":"#{:06x}"}})"
      "\n",
      source.width, source.height, name_of(source.format), source.frames, source.alpha,
      source.bytes, main_colour(small));
  const Variant variant{.format = Format::json, .bytes = json.size(), .source = source};
  return {std::move(json), variant};
}

VImage render_animation(const Job& job, const Source& input, const Layout& layout) {
  const VImage strip = decode(job.source, input.format, layout.frames);
  const int height = strip.height() / layout.frames;
  std::vector<VImage> frames;
  frames.reserve(layout.frames);
  for (int index = 0; index < layout.frames; ++index) {
    const VImage frame = strip.crop(0, index * height, strip.width(), height).copy_memory();
    frames.push_back(
        render_frame(frame, job.transform, layout, job.options.watermark).copy_memory());
  }
  return stack_frames(frames);
}

/// By how much the source is shrunk to give a mid-size parent, or 0 if none is worth keeping. A
/// power of two, so that a JPEG decoder yields the parent with no resampling.
int kept_parent_shrink(const Job& job, const Source& source, const Layout& layout) {
  constexpr int kLeastSide = 1200;
  constexpr int kMostSide = 4800;
  const bool lossy = layout.quality <= kKeptParentQuality;
  if (!job.keep_parent || job.parent || !lossy || source.alpha || source.frames > 1 ||
      job.transform.cuts_source()) {
    return 0;
  }
  const int side = std::max(source.width, source.height);
  int shrink = 2;
  while (shrink < 8 && side / shrink >= kMostSide) shrink *= 2;
  const bool serves_this_job = source.width / shrink >= layout.scaled.width &&
                               source.height / shrink >= layout.scaled.height;
  // A large result is a parent itself.
  const bool redundant = suits_as_parent(source, job.transform, layout.format) &&
                         std::max(layout.scaled.width, layout.scaled.height) >= 1536;
  return side / shrink >= kLeastSide && serves_this_job && !redundant ? shrink : 0;
}

/// Decodes a still image, and sets `kept` if a mid-size parent comes of it.
VImage decode_still(const Job& job, const Source& input, const Layout& layout,
                    std::optional<KeptParent>& kept) {
  const int shrink = kept_parent_shrink(job, input, layout);
  if (shrink == 0) return decode_for(job, input, layout.scaled);

  const Size size{input.width / shrink, input.height / shrink};
  VImage middle = resize_upright(
      decode(job.source, input.format, 1, shrinks_on_load(input) ? shrink : 1), size);
  if (middle.format() != VIPS_FORMAT_UCHAR) middle = to_srgb(middle);
  middle = middle.copy_memory();
  if (input.lossless && is_graphic(middle)) return middle;
  kept = {encode_parent(middle, kKeptParentQuality)};
  kept->variant = {.format = Format::jpeg,
                   .width = size.width,
                   .height = size.height,
                   .quality = kKeptParentQuality,
                   .bytes = kept->bytes.size(),
                   .may_be_parent = true,
                   .source = input,
                   .keeps_copyright = true};
  return middle;
}

Result make(const Job& job) {
  const auto input = inspect(job);
  if (!input) return tl::unexpected(input.error());
  const Source& source = job.parent ? job.parent->source : *input;
  if (job.transform.format == Format::json) return describe_as_json(job, *input, source);

  Layout layout = lay_out(source, job.transform);
  Transform transform = job.transform;
  if (transform.trim != 0 && layout.region.width != 0) {
    transform = with_trim_found(job, *input, layout);
    layout = lay_out(source, transform);
  }
  if (const auto fits = check(layout, source, job.options); !fits) {
    return tl::unexpected(fits.error());
  }

  Output output;
  const VImage image = layout.frames > 1
                           ? render_animation(job, *input, layout)
                           : render_frame(decode_still(job, *input, layout, output.parent),
                                          transform, layout, job.options.watermark);
  Compressed compressed = compress(image, job, source, layout);
  const Size size = compressed.is_original ? Size{source.width, source.height} : layout.padded;
  output.bytes = std::move(compressed.bytes);
  output.variant = {.format = layout.format,
                    .width = size.width,
                    .height = size.height,
                    .quality = compressed.quality,
                    .bytes = output.bytes.size(),
                    .may_be_parent = !job.parent && compressed.is_faithful &&
                                     suits_as_parent(source, transform, layout.format),
                    .source = source,
                    .rendition = job.parent && job.parent->rendition,
                    .keeps_copyright = transform.keep_copyright && layout.format != Format::png};
  return output;
}

/// The first line of what libvips said, without the words that name files.
std::string cause_of(const vips::VError& error) {
  std::string cause;
  std::istringstream line(std::string(error.what(), std::strcspn(error.what(), "\n")));
  for (std::string word; line >> word;) {
    if (word.find('/') == std::string::npos) cause.append(cause.empty() ? "" : " ").append(word);
  }
  return cause;
}

/// Whose fault a failure was. It is the source's only if that cannot be decoded on its own either.
Error blame(const Job& job, const vips::VError& error) {
  const std::string cause = cause_of(error);
  const auto says = [&](const char* words) { return strcasestr(cause.c_str(), words) != nullptr; };
  if (says("out of memory") || says("insufficient memory"))
    return {Kind::too_large, "resizing needs more memory than there is"};
  try {
    vips_error_clear();
    const Format format = sniff_format(job.source).value();
    const int frames = lay_out(describe_source(job.source, format), job.transform).frames;
    decode(job.source, format, frames).avg();
  } catch (const vips::VError&) {
    if (says("unsupported") || says("not supported") || says("not configured"))
      return {Kind::unsupported, "the source is of a kind that cannot be read: " + cause};
    return {Kind::damaged, "the source is damaged: " + cause};
  }
  return {Kind::internal, "resizing failed: " + cause};
}

}  // namespace

tl::expected<void, std::string> start_pipeline() {
  // Above this size libvips decodes through a temporary file, which the sandbox denies.
  setenv("VIPS_DISC_THRESHOLD", "1024g", 1);
  if (VIPS_INIT("tessera") != 0) return tl::unexpected<std::string>(vips_error_buffer());
  vips_cache_set_max(0);
  vips_concurrency_set(1);
  restrict_loaders();
  // Warnings are about harmless flaws of sources, which must not fill the daemon's log.
  g_log_set_handler(
      "VIPS", G_LOG_LEVEL_WARNING, [](const gchar*, GLogLevelFlags, const gchar*, gpointer) {},
      nullptr);
  return {};
}

Result run_pipeline(const Job& job) {
  vips_error_clear();
  try {
    return make(job);
  } catch (const vips::VError& error) {
    return tl::unexpected(blame(job, error));
  }
}

}  // namespace tessera::resize
