#include "policy/report/results.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <boost/json/serialize.hpp>
#include <cassert>
#include <cmath>
#include <span>

#include "policy/logs/fields.hpp"

namespace tessera::policy {
namespace {

using Grid = std::vector<std::vector<std::string>>;

double as_number(const Cell& cell) {
  if (const auto* bytes = std::get_if<Bytes>(&cell)) return static_cast<double>(bytes->count);
  if (const auto* count = std::get_if<std::uint64_t>(&cell)) return static_cast<double>(*count);
  return std::get<double>(cell);
}

/// A cell's value for a program; text goes through `escape`.
std::string write(const Cell& cell, std::string (*escape)(std::string_view)) {
  if (const auto* text = std::get_if<std::string>(&cell)) return escape(*text);
  if (const auto* bytes = std::get_if<Bytes>(&cell)) return fmt::to_string(bytes->count);
  if (const auto* count = std::get_if<std::uint64_t>(&cell)) return fmt::to_string(*count);
  return fmt::format("{:.9g}", std::get<double>(cell));
}

/// The header, then each row followed by its periods, which take from it what they lack.
Grid to_grid(const std::vector<Row>& rows, std::string (*format)(const Cell&)) {
  if (rows.empty()) return {};
  const bool by_period = !rows.front().periods.empty();
  Grid grid(1);
  if (by_period) grid.front().emplace_back("period");
  for (const auto& [column, cell] : rows.front().cells) grid.front().emplace_back(column);
  for (const Row& row : rows) {
    const auto add = [&](const Row& part) {
      auto& line = grid.emplace_back();
      if (by_period) line.push_back(&part == &row ? "all" : format(part["period"]));
      for (const auto& [column, cell] : row.cells) {
        const auto own = std::ranges::find(part.cells, column, [](auto& c) { return c.first; });
        line.push_back(format(own == part.cells.end() ? cell : own->second));
      }
    };
    add(row);
    for (const Row& period : row.periods) add(period);
  }
  return grid;
}

}  // namespace

const Cell& Row::operator[](std::string_view column) const {
  const auto found = std::ranges::find(cells, column, [](auto& cell) { return cell.first; });
  assert(found != cells.end());
  return found->second;
}

std::string show(const Cell& cell) {
  if (const auto* text = std::get_if<std::string>(&cell)) return *text;
  if (const auto* count = std::get_if<std::uint64_t>(&cell)) return fmt::to_string(*count);
  double value = as_number(cell);
  if (std::holds_alternative<double>(cell)) {
    if (std::abs(value) >= 10) return fmt::format("{:.2f}", value);
    return value * 4 == std::round(value * 4) ? fmt::to_string(value)
                                              : fmt::format("{:.4f}", value);
  }
  constexpr std::array kUnits{"B", "KiB", "MiB", "GiB", "TiB", "PiB"};
  std::size_t unit = 0;
  for (; value >= 1024 && unit + 1 < kUnits.size(); ++unit) value /= 1024;
  return fmt::format("{:.4g}{}", value, kUnits.at(unit));
}

std::string name_among(const Row& row, const std::vector<Row>& rows,
                       const std::vector<std::string_view>& columns) {
  std::string name = show(row[columns.front()]);
  for (const std::string_view column : std::span(columns).subspan(1)) {
    if (std::ranges::none_of(row.cells, [&](auto& cell) { return cell.first == column; })) continue;
    if (std::ranges::all_of(rows, [&](const Row& other) { return other[column] == row[column]; })) {
      continue;
    }
    name += fmt::format(", {} {}", column, show(row[column]));
  }
  return name;
}

Plot plot_columns(const std::vector<Row>& rows, std::string title, std::string_view x,
                  std::string_view y, const std::vector<std::string_view>& named_by) {
  Plot plot{std::move(title), std::string(x), std::string(y)};
  for (const Row& row : rows) {
    if (std::holds_alternative<Bytes>(row[x])) plot.x_axis = Plot::Axis::bytes;
    std::string name = name_among(row, rows, named_by);
    auto series = std::ranges::find(plot.series, name, &Series::name);
    if (series == plot.series.end()) series = plot.series.insert(series, {std::move(name)});
    series->points.emplace_back(as_number(row[x]), as_number(row[y]));
  }
  for (Series& series : plot.series) std::ranges::sort(series.points);
  return plot;
}

std::string to_table(const std::vector<Row>& rows) {
  const Grid grid = to_grid(rows, show);
  std::vector<std::size_t> widths(grid.empty() ? 0 : grid.front().size());
  for (const auto& line : grid) {
    for (std::size_t i = 0; i < line.size(); ++i) widths[i] = std::max(widths[i], line[i].size());
  }
  std::string text;
  for (const auto& line : grid) {
    text += fmt::format("{:<{}}", line.front(), widths.front());
    for (std::size_t i = 1; i < line.size(); ++i)
      text += fmt::format("  {:>{}}", line[i], widths[i]);
    text += '\n';
  }
  return text;
}

std::string to_csv(const std::vector<Row>& rows) {
  std::string text;
  for (const auto& line : to_grid(rows, [](const Cell& cell) { return write(cell, quote); })) {
    text += fmt::format("{}\n", fmt::join(line, ","));
  }
  return text;
}

std::string to_json(const Row& row) {
  std::vector<std::string> members;
  for (const auto& [column, cell] : row.cells) {
    const auto escape = [](std::string_view text) { return boost::json::serialize(text); };
    members.push_back(fmt::format("\"{}\": {}", column, write(cell, escape)));
  }
  if (!row.periods.empty()) members.push_back("\"periods\": " + to_json(row.periods));
  return fmt::format("{{{}}}", fmt::join(members, ", "));
}

std::string to_json(const std::vector<Row>& rows) {
  std::vector<std::string> objects;
  objects.reserve(rows.size());
  for (const Row& row : rows) objects.push_back(to_json(row));
  return fmt::format("[\n{}\n]", fmt::join(objects, ",\n"));
}

}  // namespace tessera::policy
