// host - - [01/Aug/1995:00:00:01 -0400] "GET /a.gif HTTP/1.0" 200 1839, and whatever follows.

#include "policy/logs/formats/formats.hpp"

namespace tessera::policy {
namespace {

std::optional<LogEntry> parse(std::string_view line) {
  line = trim(line);
  const auto client = take_until(line, " ");
  take_until(line, "[");
  const auto date = take_until(line, "] \"");
  auto request = take_until(line, "\" ");
  const auto status = take_until(line, " ");
  const auto sent = take_until(line, " ");
  if (sent.empty()) throw BadLine("expected host - - [date] \"request\" status bytes");
  return entry_of({.time = parse_time(date),
                   .client = client,
                   .method = take_until(request, " "),
                   .target = take_until(request, " "),
                   .status = parse_count("status", status),
                   .sent = sent == "-" ? 0 : parse_count("bytes", sent)});
}

}  // namespace

LineParser detect_common_log(std::string_view line, const ReadOptions& /*options*/) {
  take_until(line, " [");
  if (!parse_date(take_until(line, "] \""))) return {};
  return parse;
}

}  // namespace tessera::policy
