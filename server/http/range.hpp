#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace tessera::server {

/// Bytes `first` to `last`, inclusive.
struct ByteRange {
  std::uint64_t first = 0;
  std::uint64_t last = 0;
  [[nodiscard]] std::uint64_t size() const { return last - first + 1; }
  bool operator==(const ByteRange&) const = default;
};

/// A range as a client writes it. With no `first`, `last` is the length of a suffix.
struct RangeSpec {
  std::optional<std::uint64_t> first;
  std::optional<std::uint64_t> last;
};

/// Empty for a Range header to be ignored. Numbers are capped at 2^62, so sums cannot overflow.
[[nodiscard]] std::vector<RangeSpec> parse_range(std::string_view header);

/// The satisfiable ranges in the order asked, but with overlapping ones merged. Empty means 416.
[[nodiscard]] std::vector<ByteRange> resolve(const std::vector<RangeSpec>& specs,
                                             std::uint64_t length);

/// The length of the shortest object that has every byte that `specs` name by its position.
[[nodiscard]] std::uint64_t least_length(const std::vector<RangeSpec>& specs);

struct ContentRange {
  ByteRange range;
  std::optional<std::uint64_t> total;
};

/// Nothing unless it is a valid range within its total.
[[nodiscard]] std::optional<ContentRange> parse_content_range(std::string_view header);

/// The value of a Content-Range header.
[[nodiscard]] std::string content_range(ByteRange range, std::uint64_t total);

}  // namespace tessera::server
