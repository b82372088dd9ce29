#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace tessera::server {

[[nodiscard]] bool equals_ignoring_case(std::string_view a, std::string_view b);

[[nodiscard]] bool is_one_of(std::string_view name, std::initializer_list<std::string_view> names);

/// Whether `name` is among `patterns`, each of which may end in `*`.
[[nodiscard]] bool matches_any(const std::vector<std::string>& patterns, std::string_view name);

/// The value of decimal digits alone, or `cap` if that is less.
[[nodiscard]] std::optional<std::uint64_t> parse_digits(std::string_view text, std::uint64_t cap);

struct Field {
  std::string_view name;
  std::string_view value;
};

/// Rules out most names that some fields lack. A hit asks a dozen times for what is seldom there.
class NameFilter {
 public:
  [[nodiscard]] static constexpr NameFilter any() { return NameFilter(UINT64_MAX); }

  constexpr explicit NameFilter(std::uint64_t bits = 0) : bits_(bits) {}
  void add(std::string_view name) { bits_ |= bit(name); }
  void add(NameFilter other) { bits_ |= other.bits_; }
  [[nodiscard]] bool may_have(std::string_view name) const { return (bits_ & bit(name)) != 0; }

 private:
  /// The low five bits of a letter are the same in either case.
  static std::uint64_t bit(std::string_view name) {
    if (name.empty()) return 1;
    const std::size_t mixed = name.size() * 7 + (name.front() & 31UL) + (name.back() & 31UL) * 3;
    return std::uint64_t{1} << mixed % 64;
  }

  std::uint64_t bits_;
};

/// Header fields as they go on the wire, "Name: value\r\n" each. Names match in any case.
class HeaderView {
 public:
  HeaderView(std::string_view text = {}, NameFilter names = NameFilter::any())
      : text_(text), names_(names) {}

  /// The first.
  [[nodiscard]] std::optional<std::string_view> get(std::string_view name) const {
    return names_.may_have(name) ? find(name) : std::nullopt;
  }
  [[nodiscard]] bool has(std::string_view name) const { return get(name).has_value(); }
  [[nodiscard]] std::string joined(std::string_view name) const;  ///< All, with ", " between.
  [[nodiscard]] std::vector<Field> fields() const;
  [[nodiscard]] std::string_view text() const { return text_; }

 private:
  friend class Headers;
  [[nodiscard]] std::optional<std::string_view> find(std::string_view name) const;

  std::string_view text_;
  NameFilter names_;
};

/// Header fields being put together.
class Headers {
 public:
  Headers() = default;
  explicit Headers(HeaderView fields) : text_(fields.text()), names_(fields.names_) {}

  /// CR, LF and NUL in `value` become spaces.
  void add(std::string_view name, std::string_view value);
  void add(HeaderView fields) {
    text_ += fields.text();
    names_.add(fields.names_);
  }
  void set(std::string_view name, std::string_view value);
  void remove(std::string_view name);
  void clear() {
    text_.clear();
    names_ = NameFilter();
  }

  [[nodiscard]] HeaderView view() const { return {text_, names_}; }
  [[nodiscard]] const std::string& text() const { return text_; }

 private:
  std::string text_;
  NameFilter names_;
};

/// The trimmed, non-empty members of a comma-separated list. Commas in quotes do not split.
[[nodiscard]] std::vector<std::string_view> split_list(std::string_view list);

/// Without hop-by-hop fields, those that Connection names, and Content-Length.
[[nodiscard]] Headers end_to_end(HeaderView fields);

}  // namespace tessera::server
