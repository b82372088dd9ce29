// A header that names `time`, `object`, `size` and optionally `first`, `last`, `width`, `client`.
// Aggregated counts have `count`, and need no `time`.

#include <fmt/core.h>

#include <algorithm>

#include "policy/logs/formats/formats.hpp"

namespace tessera::policy {
namespace {

constexpr std::uint64_t kLargestCount = 1'000'000'000'000;
constexpr std::uint64_t kLargestWidth = 65500;

class CsvParser {
 public:
  explicit CsvParser(Columns columns) : row_(std::move(columns)) {}

  std::optional<LogEntry> operator()(std::string_view line) {
    row_.read(line);
    LogEntry entry{.time = time_ ? parse_time(row_[time_]) : Seconds(),
                   .object = parse_name("object", row_[object_]),
                   .client = row_[client_],
                   .count = count_ ? parse_count("count", row_[count_]) : 1,
                   .size = checked_size(parse_count("size", row_[size_])),
                   .first = number("first", first_).value_or(0),
                   .last = number("last", last_),
                   .width = number("width", width_).value_or(0)};
    if (entry.count > kLargestCount) reject("count", row_[count_], "is over a trillion");
    if (entry.width > kLargestWidth) reject("width", row_[width_], "is over 65500");
    if (entry.count == 0) return std::nullopt;
    entry.moves_bytes = entry.size > 0;
    if (entry.moves_bytes && entry.first >= entry.size) {
      throw BadLine(fmt::format("first {} is not below the size, {}", entry.first, entry.size));
    }
    if (entry.last && entry.first > *entry.last) {
      throw BadLine(fmt::format("first {} is after last {}", entry.first, *entry.last));
    }
    return entry;
  }

 private:
  [[nodiscard]] std::optional<std::uint64_t> number(std::string_view name,
                                                    Columns::Position column) const {
    if (row_[column].empty()) return std::nullopt;
    return parse_count(name, row_[column]);
  }

  Columns row_;
  Columns::Position count_ = row_.find("count");
  Columns::Position time_ = count_ ? row_.find("time") : row_.require("time");
  Columns::Position object_ = row_.require("object");
  Columns::Position size_ = row_.require("size");
  Columns::Position first_ = row_.find("first");
  Columns::Position last_ = row_.find("last");
  Columns::Position width_ = row_.find("width");
  Columns::Position client_ = row_.find("client");
};

}  // namespace

LineParser detect_csv(std::string_view line, const ReadOptions& /*options*/) {
  const Columns columns(line);
  const auto named = [&](std::string_view name) { return columns.find(name) ? 1 : 0; };
  if (named("time") + named("object") + named("size") < 2) return {};
  return CsvParser(columns);
}

}  // namespace tessera::policy
