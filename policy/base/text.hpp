#pragma once

#include <algorithm>
#include <cctype>
#include <charconv>
#include <optional>
#include <string>
#include <string_view>

// What the readers of traces, playlists and settings share.
namespace tessera::policy {

[[nodiscard]] inline std::string_view trim(std::string_view text,
                                           std::string_view blanks = " \t\n") {
  const auto blank = [blanks](char c) { return std::ranges::find(blanks, c) != blanks.end(); };
  while (!text.empty() && blank(text.front())) text.remove_prefix(1);
  while (!text.empty() && blank(text.back())) text.remove_suffix(1);
  return text;
}

[[nodiscard]] inline std::string lower_case(std::string_view text) {
  std::string lower(text);
  for (char& c : lower) c = static_cast<char>(std::tolower(static_cast<unsigned char>(c)));
  return lower;
}

/// Takes what precedes `delimiter` off `text`, and the delimiter too.
inline std::string_view take_until(std::string_view& text, std::string_view delimiter) {
  const auto taken = text.substr(0, text.find(delimiter));
  text.remove_prefix(std::min(text.size(), taken.size() + delimiter.size()));
  return taken;
}

/// Nothing unless all of `text` is a decimal number that fits.
template <typename Number>
[[nodiscard]] std::optional<Number> to_number(std::string_view text) {
  Number number{};
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
  if (error != std::errc() || end != text.end()) return std::nullopt;
  return number;
}

}  // namespace tessera::policy
