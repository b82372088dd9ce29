// scene,user,2008-12-03 12:31:03

#include <fmt/core.h>

#include <algorithm>

#include "policy/logs/formats/formats.hpp"

namespace tessera::policy {

LineParser detect_archive_log(std::string_view line, const ReadOptions& options) {
  const char separator = guess_separator(line);
  std::vector<std::string_view> fields;
  split(line, separator, fields);
  while (fields.size() > 3 && fields.back().empty()) fields.pop_back();
  if (fields.size() != 3) return {};
  // A date in another spelling is told of as a bad date, not as an unknown format.
  const bool has_clock = std::ranges::count(fields[2], ':') == 2;
  if (!has_clock && !parse_date(fields[2])) return {};

  return [separator, fields, size = options.object_size](std::string_view text) mutable {
    split(text, separator, fields);
    while (fields.size() > 3 && fields.back().empty()) fields.pop_back();
    if (fields.size() != 3) {
      throw BadLine(fmt::format("{} fields, but expected scene, user and date", fields.size()));
    }
    return LogEntry{.time = parse_time(fields[2]),
                    .object = parse_name("scene", fields[0]),
                    .client = parse_name("user", fields[1]),
                    .size = size};
  };
}

}  // namespace tessera::policy
