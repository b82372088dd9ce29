#include "policy/trace/formats/formats.hpp"

#include <fmt/core.h>

namespace tessera::policy {

std::optional<Entry> entry_of(const Served& served) {
  const bool whole = served.status == 200;
  if (served.method != "GET" || (!whole && served.status != 206 && served.status != 304)) {
    return std::nullopt;
  }
  return Entry{.time = served.time,
               .object = parse_name("the target", served.target),
               .client = served.client,
               .size = whole ? checked_size(served.sent) : 0,
               .moves_bytes = whole && served.sent > 0};
}

std::uint64_t checked_size(std::uint64_t size) {
  if (size > std::uint64_t{1} << 42) throw BadLine(fmt::format("size {} is over 4 TiB", size));
  return size;
}

std::string_view take_until(std::string_view& text, std::string_view delimiter) {
  const auto taken = text.substr(0, text.find(delimiter));
  text.remove_prefix(std::min(text.size(), taken.size() + delimiter.size()));
  return taken;
}

}  // namespace tessera::policy
