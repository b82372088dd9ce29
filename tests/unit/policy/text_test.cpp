#include "policy/base/text.hpp"

#include <gtest/gtest.h>

#include <cstdint>

#include "policy/base/percent.hpp"

namespace tessera::policy {
namespace {

TEST(Text, LosesOnlyTheBlanksAtItsEnds) {
  EXPECT_EQ(trim(" \ta b\n"), "a b");
  EXPECT_EQ(trim(" \n"), "");
  EXPECT_EQ(trim("a\r"), "a\r");
  EXPECT_EQ(trim("a\r", "\r"), "a");
}

TEST(Text, IsTakenUpToADelimiterOrItsEnd) {
  std::string_view text = "a, b,c";
  EXPECT_EQ(take_until(text, ", "), "a");
  EXPECT_EQ(take_until(text, ", "), "b,c");
  EXPECT_EQ(text, "");
}

TEST(Text, IsANumberOnlyAsAWhole) {
  EXPECT_EQ(to_number<int>("010"), 10);
  EXPECT_EQ(to_number<double>("1.5"), 1.5);
  for (const char* text : {"", " 1", "1 ", "1.5", "0x1", "-1", "256"}) {
    EXPECT_FALSE(to_number<std::uint8_t>(text)) << text;
  }
}

TEST(Percent, EscapesInUpperCaseAndLeavesMalformedEscapes) {
  EXPECT_EQ(percent_encode("a-~ /\xff", is_unreserved), "a-~%20%2F%FF");
  EXPECT_EQ(percent_decode("%2f%2F+%zz%4"), "//+%zz%4");
  EXPECT_EQ(respell("%%377 %7%37 %zz%", "", " %"), "%2577 %2577 %zz%");
  EXPECT_FALSE(has_malformed_escape("a%20"));
  for (const char* text : {"%", "%2", "%2g", "%-1", "%20%"})
    EXPECT_TRUE(has_malformed_escape(text)) << text;
}

}  // namespace
}  // namespace tessera::policy
