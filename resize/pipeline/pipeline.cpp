#include "resize/pipeline/pipeline.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "resize/layout.hpp"
#include "resize/pipeline/codecs.hpp"
#include "resize/pipeline/steps.hpp"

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

  const VImage image = decode(job.source, *format);
  Size size{image.width(), image.height()};
  if (lies_on_its_side(image)) size = size.transposed();
  const bool animates = format == Format::gif || format == Format::webp;
  const int frames = animates ? vips_image_get_n_pages(image.get_image()) : 1;
  if (frames > options.max_frames) {
    return refuse(Kind::damaged, "the source has {} frames; images.max_frames is {}", frames,
                  options.max_frames);
  }
  if (size.pixels() * frames > options.max_pixels) {
    return refuse(Kind::damaged, "the source has {} pixels; images.max_pixels is {}",
                  size.pixels() * frames, options.max_pixels);
  }
  return Source{*format, size.width, size.height, frames, image.has_alpha(), job.source.size()};
}

tl::expected<void, Error> check(const Layout& layout, const Source& source,
                                const Options& options) {
  if (layout.region.width == 0) {
    return refuse(Kind::bad_parameter, "rect lies outside the {}x{} source", source.width,
                  source.height);
  }
  const auto [width, height] = layout.padded;
  if (std::max(width, height) > max_side_of(layout.format)) {
    return refuse(Kind::too_large, "{} holds at most {} pixels a side, not {}x{}",
                  name_of(layout.format), max_side_of(layout.format), width, height);
  }
  if (layout.padded.pixels() * layout.frames > options.max_pixels) {
    return refuse(Kind::too_large, "the result has {} pixels; images.max_pixels is {}",
                  layout.padded.pixels() * layout.frames, options.max_pixels);
  }
  return {};
}

/// Decodes the first frame, no larger than it takes to make `wanted` of it.
VImage decode_for(const Job& job, const Source& input, Size wanted) {
  const bool whole = job.transform.rect.width == 0;
  const int shrink = whole ? jpeg_load_shrink({input.width, input.height}, wanted) : 1;
  return decode(job.source, input.format, 1, shrink);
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
  VImage joined = VImage::arrayjoin(frames, VImage::option()->set("across", 1)).copy();
  joined.set("page-height", layout.padded.height);
  return joined;
}

/// By how much the source is shrunk to give a mid-size parent, or 0 if none is worth keeping. A
/// power of two, so that a JPEG decoder yields the parent with no resampling.
int kept_parent_shrink(const Job& job, const Source& source, const Layout& layout) {
  constexpr int kLeastSide = 1200;
  constexpr int kMostSide = 4800;
  const bool lossy = layout.quality <= kKeptParentQuality;
  if (!job.keep_parent || job.parent || !lossy || source.alpha || source.frames > 1 ||
      job.transform.rect.width != 0) {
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
  VImage middle = resize_upright(decode(job.source, input.format, 1, shrink), size);
  if (middle.format() != VIPS_FORMAT_UCHAR) middle = to_srgb(middle);
  middle = middle.copy_memory();
  kept = {encode_parent(middle, kKeptParentQuality)};
  kept->variant = {.format = Format::jpeg,
                   .width = size.width,
                   .height = size.height,
                   .quality = kKeptParentQuality,
                   .bytes = kept->bytes.size(),
                   .may_be_parent = true,
                   .source = input};
  return middle;
}

Result make(const Job& job) {
  const auto input = inspect(job);
  if (!input) return tl::unexpected(input.error());
  const Source& source = job.parent ? job.parent->source : *input;
  if (job.transform.format == Format::json) return describe_as_json(job, *input, source);

  const Layout layout = lay_out(source, job.transform);
  if (const auto fits = check(layout, source, job.options); !fits) {
    return tl::unexpected(fits.error());
  }

  Output output;
  const VImage image = layout.frames > 1
                           ? render_animation(job, *input, layout)
                           : render_frame(decode_still(job, *input, layout, output.parent),
                                          job.transform, layout, job.options.watermark);
  output.bytes = encode(image, layout.format, layout.quality);
  output.variant = {
      .format = layout.format,
      .width = layout.padded.width,
      .height = layout.padded.height,
      .quality = layout.quality,
      .bytes = output.bytes.size(),
      .may_be_parent = !job.parent && suits_as_parent(source, job.transform, layout.format),
      .source = source,
      .rendition = job.parent && job.parent->rendition};
  return output;
}

}  // namespace

tl::expected<void, std::string> start_pipeline() {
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
    const std::string_view cause = error.what();
    return refuse(Kind::damaged, "the source is damaged: {}", cause.substr(0, cause.find('\n')));
  }
}

}  // namespace tessera::resize
