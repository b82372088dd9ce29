#include "resize/variant.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <charconv>

#include "resize/layout.hpp"

namespace tessera::resize {
namespace {

/// The bits of the last field of an encoded variant.
enum Trait : std::uint8_t { kLossless = 1, kPalette = 2, kGrey = 4, kKeepsCopyright = 8 };

bool can_make(const Variant& parent, const Transform& transform, const Options& options) {
  if (!parent.may_be_parent || transform.cuts_source()) return false;
  if (transform.keep_copyright && !parent.keeps_copyright) return false;
  const Layout layout = lay_out(parent.source, transform);
  if (is_lossless(layout.format) && !is_lossless(parent.format)) return false;
  // Behind a rendition may be a larger original, which a request this large would have shown.
  if (parent.rendition &&
      (layout.scaled.width >= parent.width || layout.scaled.height >= parent.height)) {
    return false;
  }
  // Half a pixel allows for the rounding of the shorter side.
  const auto spans = [&](int has, int needs) {
    return has + 0.5 >= (needs - 0.5) * options.min_parent_ratio;
  };
  return parent.quality >= layout.quality && spans(parent.width, layout.scaled.width) &&
         spans(parent.height, layout.scaled.height);
}

}  // namespace

std::string Variant::encode() const {
  const int traits = (source.lossless ? kLossless : 0) | (source.palette ? kPalette : 0) |
                     (source.grey ? kGrey : 0) | (keeps_copyright ? kKeepsCopyright : 0);
  return fmt::format("{} {} {} {} {} {:d} {} {} {} {} {:d} {} {:d} {}", static_cast<int>(format),
                     width, height, quality, bytes, may_be_parent, static_cast<int>(source.format),
                     source.width, source.height, source.frames, source.alpha, source.bytes,
                     rendition, traits);
}

std::optional<Variant> Variant::decode(std::string_view text) {
  std::array<std::uint64_t, 14> fields{};
  std::size_t count = 0;
  for (std::string_view rest = text; !rest.empty(); ++count) {
    if (count == fields.size()) return std::nullopt;
    const auto [end, error] = std::from_chars(rest.begin(), rest.end(), fields.at(count));
    if (error != std::errc{}) return std::nullopt;
    rest = {end == rest.end() ? end : end + 1, rest.end()};
  }
  if (count < fields.size() - 1 ||
      std::max(fields[0], fields[6]) > static_cast<int>(Format::json)) {
    return std::nullopt;
  }
  const auto number = [&](std::size_t index) { return static_cast<int>(fields.at(index)); };
  const auto has = [&](Trait trait) { return (fields[13] & trait) != 0; };
  // Store format 2 has no traits. Its variants are served, but only a JPEG's can do without them
  // as parents.
  const bool is_known = count == fields.size() || number(6) == static_cast<int>(Format::jpeg);
  return Variant{.format = static_cast<Format>(fields[0]),
                 .width = number(1),
                 .height = number(2),
                 .quality = number(3),
                 .bytes = fields[4],
                 .may_be_parent = fields[5] != 0 && is_known,
                 .source = {.format = static_cast<Format>(fields[6]),
                            .width = number(7),
                            .height = number(8),
                            .frames = number(9),
                            .alpha = fields[10] != 0,
                            .bytes = fields[11],
                            .lossless = has(kLossless),
                            .palette = has(kPalette),
                            .grey = has(kGrey)},
                 .rendition = fields[12] != 0,
                 .keeps_copyright = has(kKeepsCopyright)};
}

Variant as_input(const Source& source) {
  return {.format = source.format,
          .width = source.width,
          .height = source.height,
          .quality = 100,
          .bytes = source.bytes,
          .source = source};
}

std::optional<std::size_t> choose_parent(std::span<const Variant> cached,
                                         const Transform& transform, const Options& options,
                                         const CostModel& costs) {
  std::optional<std::size_t> cheapest;
  Cost least = Cost::max();
  for (std::size_t index = 0; index < cached.size(); ++index) {
    if (!can_make(cached[index], transform, options)) continue;
    const Cost cost = costs.resize_cost(cached[index], transform);
    if (cost < least) {
      least = cost;
      cheapest = index;
    }
  }
  return cheapest;
}

bool ParentForecast::note_resize(std::uint64_t image) {
  constexpr double kDecay = 0.9;
  // A parent costs about a third of a decode, and saves most of one each time it is used.
  constexpr double kWorthwhileShare = 0.4;

  const Lock lock(mutex_);
  Seen& seen = seen_[image % seen_.size()];
  if (seen.image == image) {
    if (!seen.again) repeated_ = std::min(repeated_ + 1, images_);
    seen.again = true;
    return true;
  }
  const bool likely = repeated_ >= kWorthwhileShare * images_;
  seen = {.image = image};
  images_ = images_ * kDecay + 1;
  repeated_ *= kDecay;
  return likely;
}

}  // namespace tessera::resize
