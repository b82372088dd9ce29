#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

// What the offline tools find, and the forms in which they print it.
namespace tessera::policy {

struct Bytes {
  std::uint64_t count = 0;
  bool operator==(const Bytes&) const = default;
};

using Cell = std::variant<std::string, std::uint64_t, Bytes, double>;

struct Row {
  std::vector<std::pair<std::string_view, Cell>> cells;  ///< By the names of their columns.
  std::vector<Row> periods;  ///< A row for each part of the time, which begins with its `period`.

  /// The cell must exist.
  [[nodiscard]] const Cell& operator[](std::string_view column) const;
};

struct Series {
  std::string name;
  std::vector<std::pair<double, double>> points;
};

struct Plot {
  enum class Axis : std::uint8_t { linear, logarithmic, bytes, time };
  std::string title;
  std::string x_label;
  std::string y_label;
  Axis x_axis = Axis::linear;
  std::vector<Series> series;
};

struct Results {
  std::vector<Row> rows;  ///< All with the same columns.
  std::vector<Plot> plots;
  std::vector<std::string> notes;
};

/// A cell's text for a person: sizes carry units, and fractions are rounded.
[[nodiscard]] std::string show(const Cell& cell);

/// The values of `row` in those of `columns` that differ among `rows`, and in the first always.
[[nodiscard]] std::string name_among(const Row& row, const std::vector<Row>& rows,
                                     const std::vector<std::string_view>& columns);

/// Column `y` by column `x`, with a series for each `name_among` the rows.
[[nodiscard]] Plot plot_columns(const std::vector<Row>& rows, std::string title, std::string_view x,
                                std::string_view y, const std::vector<std::string_view>& named_by);

[[nodiscard]] std::string to_table(const std::vector<Row>& rows);
[[nodiscard]] std::string to_csv(const std::vector<Row>& rows);
[[nodiscard]] std::string to_json(const Row& row);
[[nodiscard]] std::string to_json(const std::vector<Row>& rows);

/// One page that loads nothing.
[[nodiscard]] std::string to_html(std::string_view title, const Results& results);

}  // namespace tessera::policy
