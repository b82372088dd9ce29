#include "policy/logs/table_file.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "policy/logs/line_reader.hpp"

namespace tessera::policy {
namespace {

constexpr std::size_t kMostTitles = 20;

std::optional<Columns> find_header(LineReader& lines, std::string_view first_name,
                                   std::vector<std::string>& titles) {
  for (auto line = lines.next(); line && titles.size() < kMostTitles; line = lines.next()) {
    if (is_blank(*line)) continue;
    if (Columns columns(*line); columns.find(first_name)) return columns;
    titles.emplace_back(*line);
  }
  return std::nullopt;
}

}  // namespace

tl::expected<std::vector<std::string>, std::string> read_table(
    const std::string& path, const std::vector<std::string_view>& names,
    const std::function<void(std::span<const std::string_view>)>& visit) {
  std::optional<LineReader> lines;
  try {
    std::vector<std::string> titles;
    auto row = find_header(lines.emplace(path), names.front(), titles);
    if (!row) throw BadFile(fmt::format("expected a CSV header with {}", fmt::join(names, ", ")));
    std::vector<Columns::Position> positions(names.size());
    std::ranges::transform(names, positions.begin(), [&](auto name) { return row->require(name); });
    std::vector<std::string_view> fields(names.size());
    while (const auto line = lines->next()) {
      if (is_blank(*line)) continue;
      row->read(*line);
      std::ranges::transform(positions, fields.begin(), [&](auto at) { return (*row)[at]; });
      visit(fields);
    }
    return titles;
  } catch (const BadLine& bad) {
    return tl::unexpected(fmt::format("{}: line {}: {}", path, lines->number(), bad.what()));
  } catch (const BadFile& bad) {
    return tl::unexpected(fmt::format("{}: {}", path, bad.what()));
  }
}

}  // namespace tessera::policy
