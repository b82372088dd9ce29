#include "server/http/date.hpp"

#include <algorithm>
#include <array>
#include <cctype>
#include <ctime>

namespace tessera::server {
namespace {

constexpr const char* kPreferred = "%a, %d %b %Y %H:%M:%S GMT";

/// strptime forgives missing digits and extra spaces, so the shape is checked first: `a` stands
/// for a letter, `9` for a digit, and `_` for a digit or a space.
bool has_shape(std::string_view text, std::string_view shape) {
  return std::equal(text.begin(), text.end(), shape.begin(), shape.end(),
                    [](unsigned char c, char s) {
                      if (s == 'a') return std::isalpha(c) != 0;
                      if (s == '9' || s == '_')
                        return std::isdigit(c) != 0 || (s == '_' && c == ' ');
                      return std::toupper(c) == s;
                    });
}

}  // namespace

std::string format_date(std::chrono::sys_seconds time) {
  const std::time_t seconds = time.time_since_epoch().count();
  std::tm fields{};
  ::gmtime_r(&seconds, &fields);
  std::array<char, 64> text{};
  return {text.data(), std::strftime(text.data(), text.size(), kPreferred, &fields)};
}

std::string current_date() {
  return format_date(std::chrono::floor<std::chrono::seconds>(std::chrono::system_clock::now()));
}

std::optional<std::chrono::sys_seconds> parse_date(std::string_view text) {
  const std::string_view after_day = text.substr(std::min(text.find(','), text.size()));
  const bool two_digit_year = has_shape(after_day, ", 99-aaa-99 99:99:99 GMT");
  const char* form = nullptr;
  if (has_shape(text, "aaa, 99 aaa 9999 99:99:99 GMT")) form = "%a, %d %b %Y %H:%M:%S";
  if (has_shape(text, "aaa aaa _9 99:99:99 9999")) form = "%a %b %d %H:%M:%S %Y";
  if (two_digit_year) form = "%A, %d-%b-%y %H:%M:%S";
  std::tm fields{};
  if (!form || !::strptime(std::string(text).c_str(), form, &fields)) return std::nullopt;
  return std::chrono::sys_seconds(std::chrono::seconds(::timegm(&fields)));
}

}  // namespace tessera::server
