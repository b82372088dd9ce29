// How HTTP's ranges, URLs, dates and lists are read, as tables.
#include <gtest/gtest.h>

#include "server/http/date.hpp"
#include "server/http/range.hpp"
#include "server/http/target.hpp"
#include "tests/unit/server/http_tables.hpp"

namespace tessera::server {
namespace {

using Text = std::string_view;

TEST(Ranges, AreResolvedAgainstAHundredBytes) {
  for_rows<std::tuple<Text, std::vector<ByteRange>, std::uint64_t>>(
      {
          {"bytes=0-9", {{0, 9}}, 10},
          {"BYTES=90-", {{90, 99}}, 91},
          {"bytes=90-200", {{90, 99}}, 201},
          {"bytes=-10", {{90, 99}}, 0},
          {"bytes=-200", {{0, 99}}, 0},
          {"bytes=-0", {}, 0},
          {"bytes=100-", {}, 101},
          {"bytes=50-59, 0-9", {{50, 59}, {0, 9}}, 60},
          {"bytes=0-9,50-59,5-20", {{0, 20}, {50, 59}}, 60},
      },
      [](Text header, const std::vector<ByteRange>& ranges, std::uint64_t least) {
        const auto specs = parse_range(header);
        EXPECT_FALSE(specs.empty());
        EXPECT_EQ(resolve(specs, 100), ranges);
        EXPECT_EQ(least_length(specs), least);
      });
}

TEST(Ranges, AreIgnoredIfAnyIsMalformed) {
  for (const Text header :
       {"items=0-9", "bytes=", "bytes=-", "bytes=9-0", "bytes=0-9,x", "bytes=0x1-2"}) {
    EXPECT_TRUE(parse_range(header).empty()) << header;
  }
}

TEST(ContentRanges, MustLieWithinTheirTotal) {
  EXPECT_EQ(parse_content_range("bytes 5-9/10")->range, (ByteRange{5, 9}));
  EXPECT_EQ(parse_content_range("bytes 5-9/*")->total, std::nullopt);
  for (const Text header :
       {"bytes 5-10/10", "bytes 9-5/10", "bytes */10", "bytes 5-/10", "bytes 5-9"}) {
    EXPECT_FALSE(parse_content_range(header)) << header;
  }
}

TEST(Paths, HaveOneSpelling) {
  for_rows<std::pair<Text, Text>>(
      {
          {"/%61%28b%29", "/a(b)"},
          {"/a%2fb/a+b/a%2bb", "/a%2Fb/a+b/a%2Bb"},
          {"/a b/\xc3\xa9", "/a%20b/%C3%A9"},
          {"/a/./b/%2e%2e/c", "/a/c"},
          {"/a/b/..", "/a/"},
          {"//A", "//A"},
          {"/..", "refused"},
          {"/a/..%2f..%2fb", "refused"},
          {"/a/..;/b", "refused"},
          {"/a%00", "refused"},
          {"/a%2", "refused"},
          {"a", "refused"},
      },
      [](Text path, Text spelled) {
        EXPECT_EQ(canonical_path(path).value_or("refused"), spelled);
      });
}

TEST(References, AreResolvedOnTheirOwnHostOnly) {
  for_rows<std::pair<Text, Text>>(
      {
          {"s1.ts", "/a/b/s1.ts"},
          {"../s1.ts?t=1#x", "/a/s1.ts?t=1"},
          {"/s1.ts", "/s1.ts"},
          {"https://CDN.example:8443/s1.ts", "/s1.ts"},
          {"//cdn.example/s1.ts", "/s1.ts"},
          {"//other.example/s1.ts", "elsewhere"},
          {"data:,a", "elsewhere"},
      },
      [](Text reference, Text target) {
        EXPECT_EQ(resolve_reference({"cdn.example", "/a/b/live.m3u8?x=/y"}, reference)
                      .value_or("elsewhere"),
                  target);
      });
}

TEST(Dates, AreReadInThreeFormsAndNoOther) {
  const std::chrono::sys_seconds expected{std::chrono::seconds(1'767'323'045)};
  EXPECT_EQ(format_date(expected), "Fri, 02 Jan 2026 03:04:05 GMT");
  for (const Text text : {"Fri, 02 Jan 2026 03:04:05 GMT", "Friday, 02-Jan-26 03:04:05 GMT",
                          "Fri Jan  2 03:04:05 2026"}) {
    EXPECT_EQ(parse_date(text), expected) << text;
  }
  for (const Text text : {"", "0", "Fri, 2 Jan 2026 03:04:05 GMT", "Fri, 02 Jan 2026 03:04:05 UTC",
                          "2026-01-02T03:04:05Z"}) {
    EXPECT_FALSE(parse_date(text)) << text;
  }
}

TEST(Lists, SplitAtCommasOutsideQuotes) {
  EXPECT_EQ(split_list(R"( a,, b="c,\"d" ,e)"), (Lines{"a", R"(b="c,\"d")", "e"}));
}

TEST(Fields, OfOneConnectionAreNotPassedOn) {
  const Headers headers = headers_of(
      {"Connection: x-hop", "X-Hop: 1", "TE: trailers", "Content-Length: 1", "X-End: 2"});
  EXPECT_EQ(end_to_end(headers.view()).text(), "X-End: 2\r\n");
}

}  // namespace
}  // namespace tessera::server
