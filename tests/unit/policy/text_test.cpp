#include "policy/base/text.hpp"

#include <gtest/gtest.h>

#include <cstdint>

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

}  // namespace
}  // namespace tessera::policy
