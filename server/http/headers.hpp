#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace tessera::server {

[[nodiscard]] bool equals_ignoring_case(std::string_view a, std::string_view b);

[[nodiscard]] bool is_one_of(std::string_view name, std::initializer_list<std::string_view> names);

/// The value of decimal digits alone, or `cap` if that is less.
[[nodiscard]] std::optional<std::uint64_t> parse_digits(std::string_view text, std::uint64_t cap);

struct Field {
  std::string_view name;
  std::string_view value;
};

/// Header fields as they go on the wire, "Name: value\r\n" each. Names match in any case.
class HeaderView {
 public:
  HeaderView(std::string_view text = {}) : text_(text) {}

  [[nodiscard]] std::optional<std::string_view> get(std::string_view name) const;  ///< The first.
  [[nodiscard]] bool has(std::string_view name) const { return get(name).has_value(); }
  [[nodiscard]] std::string joined(std::string_view name) const;  ///< All, with ", " between.
  [[nodiscard]] std::vector<Field> fields() const;
  [[nodiscard]] std::string_view text() const { return text_; }

 private:
  std::string_view text_;
};

/// Header fields being put together.
class Headers {
 public:
  Headers() = default;
  explicit Headers(HeaderView fields) : text_(fields.text()) {}

  /// CR, LF and NUL in `value` become spaces.
  void add(std::string_view name, std::string_view value);
  void add(HeaderView fields) { text_ += fields.text(); }
  void set(std::string_view name, std::string_view value);
  void remove(std::string_view name);
  void clear() { text_.clear(); }

  [[nodiscard]] HeaderView view() const { return {text_}; }
  [[nodiscard]] const std::string& text() const { return text_; }

 private:
  std::string text_;
};

/// The trimmed, non-empty members of a comma-separated list. Commas in quotes do not split.
[[nodiscard]] std::vector<std::string_view> split_list(std::string_view list);

/// Without hop-by-hop fields, those that Connection names, and Content-Length.
[[nodiscard]] Headers end_to_end(HeaderView fields);

}  // namespace tessera::server
