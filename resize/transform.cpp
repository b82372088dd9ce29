#include "resize/transform.hpp"

#include <strings.h>
#include <xxhash.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <utility>

#include "resize/parameters.hpp"

namespace tessera::resize {
namespace {

/// Hinted widths are rounded up to a multiple of this, unless the route has steps.
constexpr int kHintedWidthStep = 160;

/// Removes and returns what precedes `separator`, without blanks around it.
std::string_view take_item(std::string_view& list, char separator) {
  std::string_view item = list.substr(0, list.find(separator));
  list.remove_prefix(std::min(list.size(), item.size() + 1));
  item.remove_prefix(std::min(item.size(), item.find_first_not_of(" \t")));
  return item.substr(0, item.find_last_not_of(" \t") + 1);
}

bool same_word(std::string_view a, std::string_view b) {
  return a.size() == b.size() && strncasecmp(a.data(), b.data(), a.size()) == 0;
}

/// 0 unless the text starts with a number.
double number_in(std::string_view text) {
  double number = 0;
  std::from_chars(text.begin(), text.end(), number);
  return std::isfinite(number) ? number : 0;
}

bool has_zero_weight(std::string_view parameters) {
  while (!parameters.empty()) {
    std::string_view value = take_item(parameters, ';');
    if (same_word(take_item(value, '='), "q")) return number_in(value) <= 0;
  }
  return false;
}

/// Wildcards do not count: clients that show neither format send them too. AVIF stands for WebP as
/// well, which animations fall back to, so that each answer has one key.
Format best_accepted(std::string_view accept) {
  bool avif = false;
  std::optional<bool> webp;
  while (!accept.empty()) {
    std::string_view range = take_item(accept, ',');
    const std::string_view type = take_item(range, ';');
    if (same_word(type, "image/avif")) avif = !has_zero_weight(range);
    if (same_word(type, "image/webp")) webp = !has_zero_weight(range);
  }
  if (avif && webp.value_or(true)) return Format::avif;
  return webp.value_or(false) ? Format::webp : Format::jpeg;
}

int snap(int length, const std::vector<int>& steps) {
  if (length == 0 || steps.empty()) return length;
  int snapped = *std::max_element(steps.begin(), steps.end());
  for (const int step : steps) {
    if (step >= length) snapped = std::min(snapped, step);
  }
  return snapped;
}

int scale(int length, double ratio) {
  return std::min(kMaxSide, static_cast<int>(std::lround(length * ratio)));
}

/// The named size first, so that the other parameters override it.
tl::expected<Draft, std::string> read_query(const Parameters& query, const Options& options) {
  Parameters::const_iterator size = query.end();
  for (auto each = query.begin(); each != query.end(); ++each) {
    const std::string& name = each->first;
    if (!is_image_parameter(name)) continue;
    if (std::any_of(query.begin(), each, [&](const auto& other) { return other.first == name; })) {
      return tl::unexpected(name + " is given twice");
    }
    if (options.only_named_sizes && name != "size" && name != "fm" && name != "download") {
      return tl::unexpected(name + " is not allowed: this route serves only named sizes");
    }
    if (name == "size") size = each;
  }

  Draft draft;
  draft.defaults = options.quality;
  draft.progressive = options.progressive;
  draft.keep_copyright = options.keep_copyright;
  const NamedSize* named = size == query.end() ? nullptr : find_size(size->second, options);
  if (size != query.end() && !named)
    return tl::unexpected<std::string>("size is not the name of a size");
  if (options.only_named_sizes && !named &&
      std::find(query.begin(), query.end(), Parameters::value_type{"fm", "json"}) == query.end()) {
    return tl::unexpected<std::string>("size is required: this route serves only named sizes");
  }
  for (const Parameters* parameters : {named ? &named->parameters : nullptr, &query}) {
    if (!parameters) continue;
    for (const auto& [name, value] : *parameters) {
      if (name == "size" || !is_image_parameter(name)) continue;
      const auto applied = apply_parameter(name, value, draft);
      if (!applied) return tl::unexpected(applied.error());
    }
  }
  return draft;
}

/// Applies the pixel ratio, the client's hints and the route's steps to the bounds.
void settle_bounds(Draft& draft, const Parameters& query, const Hints& hints,
                   const Options& options) {
  const bool free_bounds = std::any_of(query.begin(), query.end(), [](const auto& parameter) {
    return parameter.first == "w" || parameter.first == "h" || parameter.first == "dpr";
  });
  double ratio = draft.dpr;
  if (ratio == 0) ratio = std::clamp(std::ceil(number_in(hints.dpr) * 2) / 2, 1.0, 4.0);
  draft.width = scale(draft.width, ratio);
  draft.height = scale(draft.height, ratio);
  draft.padding = scale(draft.padding, ratio);

  if (draft.width == 0 && draft.height == 0) {
    const int hinted = static_cast<int>(std::clamp<double>(number_in(hints.width), 0, kMaxSide));
    const int rounded = (hinted + kHintedWidthStep - 1) / kHintedWidthStep * kHintedWidthStep;
    draft.width = options.width_steps.empty() ? rounded : snap(hinted, options.width_steps);
  } else if (free_bounds && draft.width == 0) {
    draft.height = snap(draft.height, options.width_steps);
  } else if (free_bounds) {
    const int width = snap(draft.width, options.width_steps);
    // The height follows, so that a box keeps its shape.
    if (draft.height != 0) {
      draft.height = std::max(1, scale(draft.height, static_cast<double>(width) / draft.width));
    }
    draft.width = width;
  }
}

void normalise_for(Format format, Draft& draft) {
  const Qualities defaults = std::exchange(draft.defaults, {});
  if (format == Format::jpeg) draft.defaults.jpeg = defaults.jpeg;
  if (format == Format::webp) draft.defaults.webp = defaults.webp;
  if (format == Format::avif) draft.defaults.avif = defaults.avif;
  if (format == Format::png || format == Format::gif) draft.quality = kDefaultQuality;
  if (format == Format::jpeg || format == Format::avif) draft.still = false;
  if (format != Format::jpeg) draft.progressive = false;
}

/// Clears what cannot change the result.
Transform normalise(Draft draft) {
  if (draft.format == Format::json) return {.rule = FormatRule::fixed, .format = Format::json};
  if (draft.upside_down) {
    draft.rotate = (draft.rotate + 180) % 360;
    draft.mirror = !draft.mirror;
  }
  if (draft.width == 0 && draft.height == 0) draft.enlarge = false;
  if (draft.width == 0 || draft.height == 0) draft.fit = Fit::contain;
  if (draft.fit != Fit::cover || (draft.crop == Crop::focus && draft.focus == Focus()))
    draft.crop = Crop::center;
  if (draft.crop != Crop::focus) draft.focus = {};
  const bool is_fixed = draft.rule == FormatRule::fixed;
  if (is_fixed) normalise_for(draft.format, draft);
  const bool pads = draft.padding != 0 || draft.fit == Fit::pad;
  if (!pads && (draft.background == 0xffffffU || (is_fixed && draft.format != Format::jpeg)))
    draft.background.reset();
  return draft;
}

std::uint64_t digest_of(const Watermark& watermark) {
  if (!watermark.image) return 0;
  const std::array placing{static_cast<double>(watermark.position), watermark.opacity,
                           watermark.scale};
  return XXH3_64bits_withSeed(placing.data(), sizeof placing, watermark.image->digest) | 1;
}

}  // namespace

int Transform::quality_of(Format result) const {
  if (quality != kDefaultQuality) return quality;
  if (result == Format::webp) return defaults.webp;
  return result == Format::avif ? defaults.avif : defaults.jpeg;
}

bool Transform::only_resizes() const {
  return !cuts_source() && rotate == 0 && !mirror && fit == Fit::contain && blur == 0 &&
         sharpen == 0 && padding == 0 && watermark == 0;
}

std::string Transform::key() const {
  std::string key;
  const auto add = [&key](std::string_view label, std::uint64_t value) {
    if (value != 0) key.append(label).append(std::to_string(value)).push_back(',');
  };
  add("w", width);
  add("h", height);
  add("fit", static_cast<int>(fit));
  add("crop", static_cast<int>(crop));
  add("fx", crop == Crop::focus ? focus.x : 0);
  add("fy", crop == Crop::focus ? focus.y : 0);
  add("enlarge", enlarge);
  add("trim", trim);
  add("rx", rect.left);
  add("ry", rect.top);
  add("rw", rect.width);
  add("rh", rect.height);
  add("rotate", rotate);
  add("mirror", mirror);
  add("blur", blur);
  add("sharpen", sharpen);
  add("pad", padding);
  add("bg", background ? *background + 1 : 0);
  add("mark", watermark);
  add("still", still);
  add("progressive", progressive);
  add("copyright", keep_copyright);
  for (const auto& [label, value] : {std::pair{"q", quality},
                                     {"qj", defaults.jpeg},
                                     {"qw", defaults.webp},
                                     {"qa", defaults.avif}}) {
    add(label, value == kDefaultQuality ? 0 : value);
  }
  if (rule == FormatRule::negotiated) key += "auto-";
  key += rule == FormatRule::source ? "same" : name_of(format);
  return key;
}

tl::expected<Request, std::string> parse_request(const Parameters& query, const Hints& hints,
                                                 const Options& options) {
  auto draft = read_query(query, options);
  if (!draft) return tl::unexpected(std::move(draft.error()));

  if (!draft->format_given && options.auto_format) draft->rule = FormatRule::negotiated;
  const bool negotiated = draft->rule == FormatRule::negotiated;
  if (negotiated) draft->format = best_accepted(hints.accept);

  const bool hinted = options.client_hints && draft->format != Format::json;
  settle_bounds(*draft, query, hinted ? hints : Hints{}, options);
  draft->watermark = digest_of(options.watermark);

  std::string_view vary = negotiated ? "Accept" : "";
  if (hinted) vary = negotiated ? "Accept, Sec-CH-DPR, Sec-CH-Width" : "Sec-CH-DPR, Sec-CH-Width";
  return Request{normalise(*draft), vary, draft->download};
}

std::optional<std::string> named_size_of(const Transform& transform, const Options& options) {
  if (transform.watermark != 0 || transform.rule == FormatRule::negotiated) return std::nullopt;
  for (const auto* sizes : {&options.sizes, &built_in_sizes()}) {
    for (const auto& entry : *sizes) {
      const auto draft = read_query({{"size", entry.first}}, options);
      if (draft && normalise(*draft) == transform) return entry.first;
    }
  }
  return std::nullopt;
}

}  // namespace tessera::resize
