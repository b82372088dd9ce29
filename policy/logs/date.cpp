// By hand, because strptime and timegm would take half of the time that reading a log takes.

#include <array>

#include "policy/logs/fields.hpp"

namespace tessera::policy {
namespace {

namespace chrono = std::chrono;

/// Reads from the front of a text. After a mismatch it stays failed.
class Cursor {
 public:
  explicit Cursor(std::string_view text) : text_(text) {}

  [[nodiscard]] bool ended_well() const { return sound_ && text_.empty(); }
  [[nodiscard]] bool at_digit() const {
    return !text_.empty() && text_.front() >= '0' && text_.front() <= '9';
  }

  bool take(std::string_view word) {
    if (!text_.starts_with(word)) return false;
    text_.remove_prefix(word.size());
    return true;
  }

  void expect(bool holds) { sound_ = sound_ && holds; }

  int number(int least_digits, int most_digits, int limit) {
    int value = 0;
    int digits = 0;
    for (; digits < most_digits && at_digit(); ++digits) {
      value = value * 10 + (text_.front() - '0');
      text_.remove_prefix(1);
    }
    expect(digits >= least_digits && value <= limit);
    return value;
  }

 private:
  std::string_view text_;
  bool sound_ = true;
};

chrono::year_month_day year_first(Cursor& cursor) {
  const chrono::year year(cursor.number(4, 4, 9999));
  cursor.expect(cursor.take("-") || cursor.take("/"));
  const chrono::month month(cursor.number(1, 2, 12));
  cursor.expect(cursor.take("-") || cursor.take("/"));
  return year / month / cursor.number(1, 2, 31);
}

chrono::year_month_day day_first(Cursor& cursor) {
  static constexpr std::array<std::string_view, 12> kMonths{"/Jan/", "/Feb/", "/Mar/", "/Apr/",
                                                            "/May/", "/Jun/", "/Jul/", "/Aug/",
                                                            "/Sep/", "/Oct/", "/Nov/", "/Dec/"};
  const int day = cursor.number(2, 2, 31);
  unsigned month = 0;
  while (month < kMonths.size() && !cursor.take(kMonths[month])) ++month;
  return chrono::year(cursor.number(4, 4, 9999)) / chrono::month(month + 1) / day;
}

Seconds time_of_day(Cursor& cursor) {
  Seconds time = chrono::hours(cursor.number(1, 2, 23));
  cursor.expect(cursor.take(":"));
  time += chrono::minutes(cursor.number(2, 2, 59));
  if (cursor.take(":")) time += chrono::seconds(cursor.number(2, 2, 60));
  if (!cursor.take(".")) return time;
  for (Seconds unit(0.1); cursor.at_digit(); unit /= 10) time += unit * cursor.number(1, 1, 9);
  return time;
}

Seconds zone_offset(Cursor& cursor) {
  cursor.take(" ");
  if (cursor.take("Z") || cursor.take("UTC") || cursor.take("GMT")) return {};
  const bool behind = cursor.take("-");
  if (!behind && !cursor.take("+")) return {};
  Seconds offset = chrono::hours(cursor.number(2, 2, 23));
  if (cursor.take(":") || cursor.at_digit()) offset += chrono::minutes(cursor.number(2, 2, 59));
  return behind ? -offset : offset;
}

}  // namespace

std::optional<Seconds> parse_date(std::string_view text) {
  Cursor cursor(text);
  const auto date = text.size() > 2 && text[2] == '/' ? day_first(cursor) : year_first(cursor);
  if (!date.ok()) return std::nullopt;
  Seconds time = chrono::sys_days(date).time_since_epoch();
  if (cursor.take("T") || cursor.take(" ") || cursor.take(":")) {
    time += time_of_day(cursor);
    time -= zone_offset(cursor);
  }
  if (!cursor.ended_well()) return std::nullopt;
  return time;
}

}  // namespace tessera::policy
