#include "policy/logs/fields.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>

namespace tessera::policy {
namespace {

constexpr double kLatestTime = 253402300800;  // The year 10000.
constexpr std::size_t kLongestQuotation = 60;

}  // namespace

void reject(std::string_view field, std::string_view text, std::string_view fault) {
  if (text.empty()) throw BadLine(fmt::format("{} is empty", field));
  std::string shown(text.substr(0, kLongestQuotation));
  std::ranges::replace_if(
      shown, [](unsigned char c) { return c < ' ' || c == 0x7f; }, '?');
  throw BadLine(fmt::format("{} \"{}\" {}", field, shown, fault));
}

bool is_blank(std::string_view line) { return line.find_first_not_of(" \t,;|\"\x1a") == line.npos; }

char guess_separator(std::string_view line) {
  const auto count = [&](char separator) { return std::ranges::count(line, separator); };
  const char commonest = std::ranges::max({',', ';', '\t', '|'}, {}, count);
  return count(commonest) > 0 ? commonest : ' ';
}

void split(std::string_view line, char separator, std::vector<std::string_view>& fields) {
  fields.clear();
  bool quoted = false;
  std::size_t start = 0;
  for (std::size_t i = 0; i <= line.size(); ++i) {
    if (i < line.size()) {
      if (line[i] == '"' && (quoted || trim(line.substr(start)).starts_with('"'))) quoted = !quoted;
      if (quoted || line[i] != separator) continue;
    }
    std::string_view field = trim(line.substr(start, i - start));
    start = i + 1;
    if (separator == ' ' && field.empty()) continue;
    if (field.size() >= 2 && field.front() == '"' && field.back() == '"') {
      field = trim(field.substr(1, field.size() - 2));
    }
    fields.push_back(field);
  }
}

Columns::Columns(std::string_view header, char separator) : separator_(separator) {
  split(header, separator_, fields_);
  for (const std::string_view field : fields_) names_.push_back(lower_case(field));
  fields_.clear();
}

Columns::Position Columns::find(std::string_view name) const {
  const auto found = std::ranges::find(names_, name);
  if (found == names_.end()) return std::nullopt;
  if (std::ranges::count(names_, name) > 1) {
    throw BadLine(fmt::format("the header has \"{}\" twice", name));
  }
  return found - names_.begin();
}

Columns::Position Columns::require(std::string_view name) const {
  if (const Position position = find(name)) return position;
  throw BadLine(fmt::format("the header has no \"{}\" column", name));
}

void Columns::read(std::string_view line, char separator) {
  split(line, separator, fields_);
  while (fields_.size() > names_.size() && fields_.back().empty()) fields_.pop_back();
  if (fields_.size() > names_.size()) {
    throw BadLine(fmt::format("{} fields, but the header has {}", fields_.size(), names_.size()));
  }
}

std::string_view parse_name(std::string_view field, std::string_view text) {
  if (text.empty()) reject(field, text, "");
  return text;
}

std::uint64_t parse_count(std::string_view field, std::string_view text) {
  // Spreadsheets write 512 as 512.0; but 512.000 may mean 512000.
  const auto digits = text.ends_with(".0") ? text.substr(0, text.size() - 2) : text;
  const auto count = to_number<std::uint64_t>(digits);
  if (!count) reject(field, text, "is not a whole number; write digits alone");
  return *count;
}

double parse_amount(std::string_view field, std::string_view text) {
  const auto amount = to_number<double>(text);
  if (!amount || !std::isfinite(*amount) || *amount < 0) {
    reject(field, text, "is not a number of 0 or more, written as in 12.5");
  }
  return *amount;
}

Seconds parse_time(std::string_view text) {
  if (const auto date = parse_date(text)) return *date;
  const auto seconds = to_number<double>(text);
  if (!seconds) {
    reject("time", text, "is neither seconds, as in 12.5, nor a date, as in 2008-12-03 12:31:03");
  }
  return checked_time(*seconds);
}

Seconds checked_time(double seconds) {
  if (std::abs(seconds) < kLatestTime) return Seconds(seconds);
  throw BadLine(fmt::format("time {} is too large to be seconds", seconds));
}

std::string quote(std::string_view text) {
  // A spreadsheet would run a field that begins like a formula.
  std::string field = text.find_first_of("=+-@") == 0 ? "'" : "";
  for (const char c : text) field.append(c == '"' ? 2 : 1, c);
  return text.find_first_of(",;\"\r\n") == text.npos ? field : '"' + field + '"';
}

std::string unquote(std::string_view field) {
  if (field.starts_with('\'') && field.find_first_of("=+-@") == 1) field.remove_prefix(1);
  std::string text;
  for (std::size_t i = 0; i < field.size(); i += field.substr(i).starts_with("\"\"") ? 2 : 1) {
    text += field[i];
  }
  return text;
}

}  // namespace tessera::policy
