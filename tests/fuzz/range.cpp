#include "server/http/range.hpp"

#include "tests/fuzz/fuzz.hpp"

using namespace tessera::server;

void check(std::string_view input) {
  for (const std::uint64_t length : {0UL, 1UL, 1000UL, 1UL << 40}) {
    const auto ranges = resolve(parse_range(input), length);
    for (const ByteRange& range : ranges) {
      assert(parse_content_range(content_range(range, length))->range == range);
      for (const ByteRange& other : ranges) {
        assert(&range == &other || range.last < other.first || other.last < range.first);
      }
    }
  }
  if (const auto part = parse_content_range(input)) {
    assert(part->range.first <= part->range.last);
    assert(part->range.last < part->total.value_or(UINT64_MAX));
  }
}
