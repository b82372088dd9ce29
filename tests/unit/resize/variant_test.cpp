#include "resize/variant.hpp"

#include <gtest/gtest.h>

#include "tests/unit/resize/queries.hpp"

namespace tessera::resize {
namespace {

using namespace std::chrono_literals;

constexpr Source kPhoto{.width = 6000, .height = 4000, .bytes = 4'000'000};

Variant cached(int width, Format format = Format::jpeg) {
  const int height = width * 2 / 3;
  return {format, width, height, 80, std::uint64_t{1} * width * height / 6, true, kPhoto};
}

std::optional<std::size_t> choose(const std::vector<Variant>& variants, const std::string& query) {
  return choose_parent(variants, transform_of(query), {}, CostModel());
}

TEST(Variant, SurvivesTheStore) {
  const Variant variant = cached(800, Format::webp);
  EXPECT_EQ(Variant::decode(variant.encode()), variant);
  for (const std::string& text : {std::string(), variant.encode() + " 1", "9" + variant.encode()}) {
    EXPECT_EQ(Variant::decode(text), std::nullopt) << text;
  }
}

TEST(Variant, OneWithoutTraitsIsServedButIsAParentOnlyOfAJpeg) {
  EXPECT_EQ(Variant::decode("0 600 400 80 40000 1 0 6000 4000 1 0 4000000 0"), cached(600));
  const auto of_png = Variant::decode("1 600 400 100 40000 1 1 6000 4000 1 0 4000000 0");
  EXPECT_EQ(of_png.value().width, 600);
  EXPECT_FALSE(of_png->may_be_parent);
}

TEST(Parents, TheCheapestThatIsLargeEnoughIsChosen) {
  EXPECT_EQ(choose({cached(640), cached(3000), cached(800)}, "w=500"), 2);
  EXPECT_EQ(choose({cached(750)}, "w=500"), 0);
  EXPECT_EQ(choose({cached(740)}, "w=500"), std::nullopt);
  EXPECT_EQ(choose({cached(1400, Format::webp), cached(1600)}, "w=500"), 1);
}

TEST(Parents, LossesDoNotPileUp) {
  Variant derived = cached(1600);
  derived.may_be_parent = false;
  EXPECT_EQ(choose({derived}, "w=500"), std::nullopt);
  for (const char* query : {"w=500&q=90", "w=500&fm=png", "w=100&h=900&fit=cover", "fm=jpeg",
                            "w=50&rect=0,0,100,100"}) {
    EXPECT_EQ(choose({cached(1600)}, query), std::nullopt) << query;
  }
}

TEST(Parents, ARenditionDoesNotPassForTheOriginal) {
  Variant rendition = cached(600);
  rendition.source = {.width = 600, .height = 400};
  rendition.rendition = true;
  const Options options{.min_parent_ratio = 1};
  EXPECT_EQ(choose_parent({&rendition, 1}, transform_of("w=900"), options, {}), std::nullopt);
  EXPECT_EQ(choose_parent({&rendition, 1}, transform_of("w=590"), options, {}), 0);
}

TEST(CostModel, LearnsResizes) {
  CostModel costs;
  for (int sample = 0; sample < 200; ++sample) costs.record_resize(cached(1500), cached(600), 90ms);
  EXPECT_NEAR(costs.resize_cost(cached(1500), transform_of("w=600")).count(), 90'000, 100);
}

TEST(CostModel, LearnsLatencyAndRate) {
  CostModel near;
  CostModel far;
  const Transform medium = transform_of("size=medium");
  EXPECT_FALSE(near.fetch_is_cheaper(as_input(kPhoto), medium));
  for (const int bytes : {10'000, 500'000, 80'000}) {
    near.record_fetch(bytes, 1ms);
    far.record_fetch(bytes, 200ms + Cost(bytes));
  }
  EXPECT_NEAR(far.fetch_cost(1'000'000).count(), 1'200'000, 10);
  EXPECT_TRUE(near.fetch_is_cheaper(as_input(kPhoto), medium));
  EXPECT_FALSE(far.fetch_is_cheaper(as_input(kPhoto), medium));
}

TEST(ParentForecast, FollowsRecentImages) {
  ParentForecast forecast;
  std::uint64_t image = 1;
  for (; image < 30; ++image) EXPECT_FALSE(forecast.note_resize(image));
  for (; image < 40; ++image) {
    forecast.note_resize(image);
    EXPECT_TRUE(forecast.note_resize(image));
  }
  EXPECT_TRUE(forecast.note_resize(image));
}

}  // namespace
}  // namespace tessera::resize
