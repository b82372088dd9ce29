#include "policy/logs/formats/formats.hpp"

#include <fmt/core.h>

namespace tessera::policy {

std::optional<LogEntry> entry_of(const LoggedRequest& served) {
  const bool whole = served.status == 200;
  if (served.method != "GET" || (!whole && served.status != 206 && served.status != 304)) {
    return std::nullopt;
  }
  return LogEntry{.time = served.time,
                  .object = parse_name("the target", served.target),
                  .client = served.client,
                  .size = whole ? checked_size(served.sent) : 0,
                  .moves_bytes = whole && served.sent > 0};
}

std::uint64_t checked_size(std::uint64_t size) {
  if (size > std::uint64_t{1} << 42) throw BadLine(fmt::format("size {} is over 4 TiB", size));
  return size;
}

}  // namespace tessera::policy
