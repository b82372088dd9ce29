#pragma once

#include <algorithm>
#include <charconv>
#include <optional>
#include <string>
#include <string_view>

// Percent-escapes, as in RFC 3986 section 2.1.
namespace tessera::policy {

/// Appends `%XX`, in upper case.
inline void append_percent_escape(std::string& out, unsigned char byte) {
  constexpr std::string_view kDigits = "0123456789ABCDEF";
  out += {'%', kDigits[byte >> 4], kDigits[byte & 15]};
}

/// The byte that the escape at `text[at]` stands for; nothing if no well-formed one begins there.
[[nodiscard]] inline std::optional<unsigned char> percent_escape_at(std::string_view text,
                                                                    std::size_t at) {
  if (text[at] != '%' || at + 3 > text.size()) return std::nullopt;
  unsigned char value = 0;
  const char* const end = text.data() + at + 3;
  return std::from_chars(end - 2, end, value, 16).ptr == end ? std::optional(value) : std::nullopt;
}

/// Whether `text` has a `%` that two hexadecimal digits do not follow.
[[nodiscard]] inline bool has_malformed_escape(std::string_view text) {
  for (auto at = text.find('%'); at != std::string_view::npos; at = text.find('%', at + 1)) {
    if (!percent_escape_at(text, at)) return true;
  }
  return false;
}

/// Whether `byte` is a letter, a digit or one of `-._~`, which never need an escape.
[[nodiscard]] constexpr bool is_unreserved(unsigned char byte) {
  return (byte >= 'a' && byte <= 'z') || (byte >= 'A' && byte <= 'Z') ||
         (byte >= '0' && byte <= '9') || byte == '-' || byte == '.' || byte == '_' || byte == '~';
}

/// Escapes each byte of `text` for which `is_plain` is false.
template <typename Predicate>
[[nodiscard]] std::string percent_encode(std::string_view text, Predicate is_plain) {
  std::string result;
  for (const char c : text) {
    if (is_plain(static_cast<unsigned char>(c))) {
      result += c;
    } else {
      append_percent_escape(result, c);
    }
  }
  return result;
}

/// Undoes percent-escapes, and leaves a malformed one as it is.
[[nodiscard]] inline std::string percent_decode(std::string_view text) {
  std::string result;
  for (std::size_t at = 0; at < text.size(); ++at) {
    const auto escaped = percent_escape_at(text, at);
    result += static_cast<char>(escaped.value_or(text[at]));
    if (escaped) at += 2;
  }
  return result;
}

/// One spelling for all that mean the same. `plain` characters are never escaped; `distinct` ones
/// mean something else when they are.
[[nodiscard]] inline std::string respell(std::string_view text, std::string_view plain,
                                         std::string_view distinct) {
  std::string result;
  result.reserve(text.size());
  for (std::size_t at = 0; at < text.size(); ++at) {
    const auto escaped = percent_escape_at(text, at);
    const auto c = static_cast<char>(escaped.value_or(text[at]));
    if (escaped) at += 2;
    if (is_unreserved(c) || plain.find(c) != plain.npos ||
        (!escaped && distinct.find(c) != distinct.npos)) {
      result += c;
    } else {
      append_percent_escape(result, c);
    }
    // A stray percent sign must not make an escape of the digits that were unescaped after it.
    if (is_unreserved(c) && result.size() >= 3 && percent_escape_at(result, result.size() - 3))
      result.insert(result.size() - 2, "25");
  }
  return result;
}

[[nodiscard]] inline std::string respell_path(std::string_view path) {
  const auto is_usual = [](unsigned char c) { return c == '/' || is_unreserved(c); };
  return std::ranges::all_of(path, is_usual) ? std::string(path)
                                             : respell(path, "!$'()*,:@", "/+&=;");
}

/// Whether a segment of `path` is `.` or `..`, escaped or not.
[[nodiscard]] inline bool has_dot_segment(std::string_view path) {
  const std::string spelled = respell_path(path) + '/';
  return spelled.find("/./") != spelled.npos || spelled.find("/../") != spelled.npos;
}

}  // namespace tessera::policy
