#include "config/path_pattern.hpp"

#include <gtest/gtest.h>

namespace tessera::config {
namespace {

PathPattern pattern(const std::string& text) { return PathPattern::compile(text).value(); }

TEST(PathPattern, KnowsWhatEveryMatchBeginsWith) {
  const std::vector<std::pair<std::string, std::string>> starts{
      {"^/img/", "/img/"},   {R"(^/v/(\d+)/x)", "/v/"}, {"^/a$", "/a"},     {"^/(img|ico)/", "/i"},
      {"^img/.*", "img/"},   {"^/[ab]", "/"},           {"^/(a|b)", "/"},   {"^/a?b", "/"},
      {"^/a|/b", ""},        {"(^/a)?/b", ""},          {"/img/", ""},      {"^?/a", ""},
      {"^/a[|]b", "/a|b"},   {"(?i)^/a", "/"},          {"^/[01].*", "/"},  {"^/a*", "/"},
      {R"(^/a\(|/b\))", ""}, {"^/(a|b)$", "/"},         {"^/(a.*|b)$", "/"}};
  for (const auto& [text, start] : starts) EXPECT_EQ(pattern(text).sure_start(), start) << text;
}

TEST(PathPattern, TakesCapturesInThreeSpellings) {
  EXPECT_EQ(pattern("(a)(b)").check_rewrite(R"(/$1/${2}0/\0)"), "/$1/$20/$0");
  for (const char* rewrite : {"/$3", "/$uri", "/$", "a/$1", "/a#b", "/%zz", "http://a/$1"}) {
    EXPECT_FALSE(pattern("(a)(b)").check_rewrite(rewrite)) << rewrite;
  }
}

TEST(PathPattern, KeepsACaptureInAQueryOneValue) {
  EXPECT_EQ(pattern("^/(.*)$").expand("/$1?id=$1", "/a&b=c"), "/a&b=c?id=a%26b%3Dc");
  EXPECT_EQ(pattern("^/(x)?a").expand("$1/b", "/a"), "/b");
  EXPECT_FALSE(pattern("^/a").expand("/b", "/c"));
}

}  // namespace
}  // namespace tessera::config
