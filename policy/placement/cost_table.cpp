#include "policy/placement/cost_table.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "policy/logs/table_file.hpp"

namespace tessera::policy {
namespace {

constexpr std::array kDelays{std::pair{std::string_view("memory"), &CostTable::memory},
                             std::pair{std::string_view("disk"), &CostTable::disk},
                             std::pair{std::string_view("origin"), &CostTable::origin}};

/// The value of the key that differs from `width` by the least factor.
template <class Value>
const Value& nearest(const std::map<double, Value>& by_width, double width) {
  const auto above = by_width.lower_bound(width);
  if (above == by_width.begin()) return above->second;
  const auto below = std::prev(above);
  const bool lower = above == by_width.end() || width * width < below->first * above->first;
  return (lower ? below : above)->second;
}

}  // namespace

double CostTable::resize(double from, double to) const {
  if (resizes.empty()) return 2 + 3.3e-6 * from * from + 2.5e-5 * to * to;
  // Beyond the table, decoding grows at least with the width.
  return nearest(nearest(resizes, from), to) * std::max(1.0, from / resizes.rbegin()->first);
}

std::string CostTable::text() const {
  std::string text = "from,to,ms\n";
  for (const auto& [name, delay] : kDelays) {
    text += fmt::format("{0},latency,{1:.6g}\n{0},MB,{2:.6g}\n", name, (this->*delay).latency_ms,
                        (this->*delay).ms_per_megabyte);
  }
  for (const auto& [from, row] : resizes) {
    for (const auto& [to, ms] : row) text += fmt::format("{},{},{:.2f}\n", from, to, ms);
  }
  return text;
}

tl::expected<CostTable, std::string> CostTable::read(const std::string& path) {
  CostTable table;
  const auto add = [&](std::span<const std::string_view> row) {
    const double ms = parse_amount("ms", row[2]);
    const auto* const named = std::ranges::find(kDelays, row[0], [](auto& d) { return d.first; });
    if (named == kDelays.end()) {
      const auto from = static_cast<double>(parse_count("from", row[0]));
      if (from == 0) reject("from", row[0], "is no width");
      table.resizes[from][static_cast<double>(parse_count("to", row[1]))] = ms;
    } else if (row[1] == "latency") {
      (table.*named->second).latency_ms = ms;
    } else if (row[1] == "MB") {
      (table.*named->second).ms_per_megabyte = ms;
    } else {
      reject("to", row[1], "is neither latency nor MB");
    }
  };
  return read_table(path, {"from", "to", "ms"}, add).map([&](auto&&) { return table; });
}

}  // namespace tessera::policy
