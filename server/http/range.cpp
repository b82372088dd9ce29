#include "server/http/range.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "server/http/headers.hpp"

namespace tessera::server {
namespace {

constexpr std::uint64_t kLargest = std::uint64_t{1} << 62;

std::optional<RangeSpec> parse_spec(std::string_view text) {
  const std::size_t dash = text.find('-');
  if (dash == std::string_view::npos) return std::nullopt;
  const RangeSpec spec{parse_digits(text.substr(0, dash), kLargest),
                       parse_digits(text.substr(dash + 1), kLargest)};
  if ((!spec.first && dash > 0) || (!spec.last && dash + 1 < text.size())) return std::nullopt;
  if ((!spec.first && !spec.last) || (spec.last && spec.first > spec.last)) return std::nullopt;
  return spec;
}

bool overlap(ByteRange a, ByteRange b) { return a.first <= b.last && b.first <= a.last; }

}  // namespace

std::vector<RangeSpec> parse_range(std::string_view header) {
  if (!equals_ignoring_case(header.substr(0, 6), "bytes=")) return {};
  std::vector<RangeSpec> specs;
  for (const std::string_view member : split_list(header.substr(6))) {
    const auto spec = parse_spec(member);
    if (!spec) return {};
    specs.push_back(*spec);
  }
  return specs;
}

std::vector<ByteRange> resolve(const std::vector<RangeSpec>& specs, std::uint64_t length) {
  std::vector<ByteRange> ranges;
  for (const RangeSpec& spec : specs) {
    const std::uint64_t first = spec.first ? *spec.first : length - std::min(length, *spec.last);
    if (first >= length) continue;
    ByteRange range{first, std::min(length - 1, spec.first ? spec.last.value_or(length) : length)};
    std::size_t place = ranges.size();
    for (std::size_t index = ranges.size(); index-- > 0;) {
      if (!overlap(ranges[index], range)) continue;
      range = {std::min(range.first, ranges[index].first),
               std::max(range.last, ranges[index].last)};
      ranges.erase(ranges.begin() + static_cast<std::ptrdiff_t>(index));
      place = index;
    }
    ranges.insert(ranges.begin() + static_cast<std::ptrdiff_t>(place), range);
  }
  return ranges;
}

std::uint64_t least_length(const std::vector<RangeSpec>& specs) {
  std::uint64_t length = 0;
  for (const RangeSpec& spec : specs) {
    if (spec.first) length = std::max(length, spec.last.value_or(*spec.first) + 1);
  }
  return length;
}

std::optional<ContentRange> parse_content_range(std::string_view header) {
  const std::size_t slash = header.find('/');
  if (!equals_ignoring_case(header.substr(0, 6), "bytes ") || slash == std::string_view::npos) {
    return std::nullopt;
  }
  const auto spec = parse_spec(header.substr(6, slash - 6));
  const auto total = parse_digits(header.substr(slash + 1), kLargest);
  if (!spec || !spec->first || !spec->last) return std::nullopt;
  if (total ? *spec->last >= *total : header.substr(slash + 1) != "*") return std::nullopt;
  return ContentRange{{*spec->first, *spec->last}, total};
}

std::string content_range(ByteRange range, std::uint64_t total) {
  return fmt::format("bytes {}-{}/{}", range.first, range.last, total);
}

}  // namespace tessera::server
