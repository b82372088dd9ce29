#pragma once

#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

#include "policy/base/text.hpp"
#include "policy/policy.hpp"

namespace tessera::policy {

/// What the functions below and a format's parser throw. The reader adds the line's number.
class BadLine : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// Throws that `text`, the value of `field`, has a `fault`, or is empty.
[[noreturn]] void reject(std::string_view field, std::string_view text, std::string_view fault);

/// Whether `line` has nothing but separators, as a spreadsheet writes an empty row.
[[nodiscard]] bool is_blank(std::string_view line);

/// Whichever of comma, semicolon, tab and bar `line` has most of; failing those, a space.
[[nodiscard]] char guess_separator(std::string_view line);

/// Trims each field and takes off its quotes, between which a separator is plain text.
void split(std::string_view line, char separator, std::vector<std::string_view>& fields);

/// The rows under a header, by the names of their columns in any case.
class Columns {
 public:
  using Position = std::optional<std::size_t>;

  explicit Columns(std::string_view header) : Columns(header, guess_separator(header)) {}
  Columns(std::string_view header, char separator);

  [[nodiscard]] Position find(std::string_view name) const;
  [[nodiscard]] Position require(std::string_view name) const;

  /// Makes `line` the current row. It may be shorter than the header.
  void read(std::string_view line) { read(line, separator_); }
  void read(std::string_view line, char separator);

  /// A field of the current row; empty if absent.
  [[nodiscard]] std::string_view operator[](Position position) const {
    return position && *position < fields_.size() ? fields_[*position] : std::string_view();
  }

 private:
  char separator_;
  std::vector<std::string> names_;
  std::vector<std::string_view> fields_;
};

/// `text`, which must not be empty.
[[nodiscard]] std::string_view parse_name(std::string_view field, std::string_view text);
[[nodiscard]] std::uint64_t parse_count(std::string_view field, std::string_view text);
/// A finite number that is not negative.
[[nodiscard]] double parse_amount(std::string_view field, std::string_view text);

/// `2008-12-03 12:31:03`, ISO 8601, or `03/Dec/2008:12:31:03 +0100`; UTC unless it has an offset.
[[nodiscard]] std::optional<Seconds> parse_date(std::string_view text);

/// A number of seconds, or a date.
[[nodiscard]] Seconds parse_time(std::string_view text);

/// Refuses a number that no time in seconds is.
[[nodiscard]] Seconds checked_time(double seconds);

/// `text` as a field of a CSV row.
[[nodiscard]] std::string quote(std::string_view text);
/// Undoes what `split` leaves of that.
[[nodiscard]] std::string unquote(std::string_view field);

}  // namespace tessera::policy
