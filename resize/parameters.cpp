#include "resize/parameters.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <initializer_list>
#include <limits>

namespace tessera::resize {
namespace {

using Text = std::string_view;

template <typename Number>
bool read_number(Text text, Number least, Number most, Number& number) {
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
  return error == std::errc{} && end == text.end() && number >= least && number <= most;
}

/// Pages compute their numbers: one may have a fraction, and 0 or nothing stands for no wish.
bool read_rounded(Text text, int most, int& number) {
  if (text.empty()) return true;
  double exact = 0;
  const auto [end, error] =
      std::from_chars(text.begin(), text.end(), exact, std::chars_format::fixed);
  const bool is_in_range = exact >= 0 && exact <= most;
  if (error != std::errc{} || end != text.end() || !is_in_range) return false;
  if (exact > 0) number = std::max(1, static_cast<int>(std::lround(exact)));
  return true;
}

bool read_switch(Text text, bool& on) {
  on = text == "1" || text == "true";
  return on || text == "0" || text == "false";
}

/// `words` are in the order of the enumeration.
template <typename Choice>
bool read_choice(Text text, std::initializer_list<Text> words, Choice& choice) {
  const auto* found = std::find(words.begin(), words.end(), text);
  if (found == words.end()) return false;
  choice = static_cast<Choice>(found - words.begin());
  return true;
}

bool read_sigma(Text text, double most, int& tenths) {
  double sigma = 0;
  if (!read_number(text, 0.0, most, sigma)) return false;
  tenths = static_cast<int>(std::lround(sigma * 10));
  return true;
}

bool read_colour(Text text, Draft& draft) {
  if (text.starts_with('#')) text.remove_prefix(1);
  std::uint32_t colour = 0;
  if (text.size() != 3 && text.size() != 6) return false;
  if (std::from_chars(text.begin(), text.end(), colour, 16).ptr != text.end()) return false;
  if (text.size() == 3) {
    colour = ((colour & 0xf00) << 8 | (colour & 0xf0) << 4 | (colour & 0xf)) * 0x11;
  }
  draft.background = colour;
  return true;
}

bool read_format(Text text, Draft& draft) {
  draft.format_given = true;
  draft.rule = text == "auto" ? FormatRule::negotiated : FormatRule::fixed;
  if (text == "json") draft.format = Format::json;
  if (text == "jpg") draft.format = Format::jpeg;
  return text == "auto" || text == "json" || text == "jpg" ||
         read_choice(text, {"jpeg", "png", "webp", "gif", "avif"}, draft.format);
}

bool read_flip(Text text, Draft& draft) {
  draft.mirror = text == "h" || text == "hv";
  draft.upside_down = text == "v" || text == "hv";
  return draft.mirror || draft.upside_down;
}

bool read_rect(Text text, Draft& draft) {
  if (std::count(text.begin(), text.end(), ',') != 3) return false;
  Rect& rect = draft.rect;
  for (int* field : {&rect.left, &rect.top, &rect.width, &rect.height}) {
    const Text number = text.substr(0, text.find(','));
    if (!read_number(number, 0, 10'000'000, *field)) return false;
    text.remove_prefix(std::min(text.size(), number.size() + 1));
  }
  return rect.width > 0 && rect.height > 0;
}

bool read_quality(Text text, Draft& draft) {
  int quality = 0;
  if (text != "auto" && !read_rounded(text, 100, quality)) return false;
  if (quality == 0) return true;
  draft.quality = quality;
  draft.defaults = {};
  return true;
}

bool read_ratio(Text text, Draft& draft) {
  double ratio = 0;
  if (!text.empty() && !read_number(text, 0.0, std::numeric_limits<double>::max(), ratio))
    return false;
  if (ratio > 0) draft.dpr = std::clamp(ratio, 1.0, 4.0);
  return true;
}

bool read_crop(Text text, Draft& draft) {
  return read_choice(text, {"center", "top", "bottom", "left", "right", "attention", "entropy"},
                     draft.crop);
}

bool read_focus(Text text, Draft& draft) {
  const std::size_t comma = text.find(',');
  double x = 0;
  double y = 0;
  if (comma == Text::npos || !read_number(text.substr(0, comma), 0.0, 1.0, x) ||
      !read_number(text.substr(comma + 1), 0.0, 1.0, y)) {
    return false;
  }
  draft.crop = Crop::focus;
  draft.focus = {static_cast<int>(std::lround(x * Focus::kWhole)),
                 static_cast<int>(std::lround(y * Focus::kWhole))};
  return true;
}

bool read_download(Text text, Draft& draft) {
  constexpr std::size_t kLongestName = 255;
  draft.download = text;
  return text.size() <= kLongestName && std::ranges::none_of(text, [](unsigned char each) {
           return each < ' ' || each == 0x7f || each == '/' || each == '\\';
         });
}

struct Parameter {
  Text name;
  Text expected;
  bool (*read)(Text, Draft&);
};

constexpr auto kParameters = std::to_array<Parameter>({
    {"w", "a number up to 65500",
     [](Text text, Draft& draft) { return read_rounded(text, kMaxSide, draft.width); }},
    {"h", "a number up to 65500",
     [](Text text, Draft& draft) { return read_rounded(text, kMaxSide, draft.height); }},
    {"fm", "jpeg, png, webp, avif, gif, auto or json", read_format},
    {"q", "a number up to 100, or auto", read_quality},
    {"fit", "contain, cover, fill or pad",
     [](Text text, Draft& draft) {
       return read_choice(text, {"contain", "cover", "fill", "pad"}, draft.fit);
     }},
    {"crop", "center, top, bottom, left, right, attention or entropy", read_crop},
    {"focus", "x,y, each from 0 to 1", read_focus},
    {"dpr", "a number, which counts from 1 to 4", read_ratio},
    {"enlarge", "0 or 1", [](Text text, Draft& draft) { return read_switch(text, draft.enlarge); }},
    {"trim", "a whole number from 0 to 255",
     [](Text text, Draft& draft) { return read_number(text, 0, 255, draft.trim); }},
    {"bg", "a colour of 3 or 6 hex digits", read_colour},
    {"rect", "left,top,width,height in pixels", read_rect},
    {"rotate", "0, 90, 180 or 270",
     [](Text text, Draft& draft) {
       return read_number(text, 0, 270, draft.rotate) && draft.rotate % 90 == 0;
     }},
    {"flip", "h, v or hv", read_flip},
    {"blur", "a number from 0 to 100",
     [](Text text, Draft& draft) { return read_sigma(text, 100, draft.blur); }},
    {"sharpen", "a number from 0 to 10",
     [](Text text, Draft& draft) { return read_sigma(text, 10, draft.sharpen); }},
    {"pad", "a whole number from 0 to 1000",
     [](Text text, Draft& draft) { return read_number(text, 0, 1000, draft.padding); }},
    {"still", "0 or 1", [](Text text, Draft& draft) { return read_switch(text, draft.still); }},
    {"progressive", "0 or 1",
     [](Text text, Draft& draft) { return read_switch(text, draft.progressive); }},
    {"download", "a file name of at most 255 bytes, with no slash or control character",
     read_download},
});

const Parameter* find_parameter(Text name) {
  const auto* found = std::find_if(kParameters.begin(), kParameters.end(),
                                   [&](const Parameter& each) { return each.name == name; });
  return found == kParameters.end() ? nullptr : found;
}

NamedSize box(const char* side, const char* fit = "contain") {
  return {{{"w", side}, {"h", side}, {"fit", fit}}};
}

}  // namespace

bool is_image_parameter(Text name) { return name == "size" || find_parameter(name) != nullptr; }

bool asks_for_transform(Text name) {
  return name == "w" || name == "h" || name == "size" || name == "fm";
}

tl::expected<void, std::string> apply_parameter(Text name, Text value, Draft& draft) {
  const Parameter* parameter = find_parameter(name);
  if (!parameter) return tl::unexpected(fmt::format("{} is not a parameter of a size", name));
  if (!parameter->read(value, draft)) {
    return tl::unexpected(fmt::format("{} must be {}", name, parameter->expected));
  }
  return {};
}

const decltype(Options::sizes)& built_in_sizes() {
  static const decltype(Options::sizes) sizes{
      {"square", box("75", "cover")},
      {"thumb", box("100")},
      {"square-150", box("150", "cover")},
      {"small", box("240")},
      {"small-320", box("320")},
      {"medium", box("500")},
      {"medium-640", box("640")},
      {"medium-800", box("800")},
      {"large", box("1024")},
      {"large-1600", box("1600")},
      {"large-2048", box("2048")},
      {"placeholder", {{{"w", "24"}, {"h", "24"}, {"q", "40"}, {"blur", "1"}, {"still", "1"}}}},
  };
  return sizes;
}

const NamedSize* find_size(Text name, const Options& options) {
  for (const auto* sizes : {&options.sizes, &built_in_sizes()}) {
    if (const auto found = sizes->find(name); found != sizes->end()) return &found->second;
  }
  return nullptr;
}

}  // namespace tessera::resize
