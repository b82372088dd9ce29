#include "resize/transform.hpp"

#include <gmock/gmock.h>

#include <set>

#include "resize/layout.hpp"
#include "tests/unit/resize/queries.hpp"

namespace tessera::resize {
namespace {

using testing::HasSubstr;

std::string key_of(const std::string& query, const Options& options = {}, const Hints& hints = {}) {
  return transform_of(query, options, hints).key();
}

std::string error_of(const std::string& query, const Options& options = {}) {
  const auto request = parse_request(split_query(query), {}, options);
  return request ? "" : request.error();
}

TEST(Transform, EquivalentRequestsShareAKey) {
  for (const auto& [one, other] :
       Parameters{{"size=medium", "h=500&w=500"},
                  {"w=250&dpr=2", "w=500&q=80&fit=cover&crop=top"},
                  {"w=9&flip=hv", "w=9&rotate=180"},
                  {"fm=png&q=10&bg=123", "fm=png"},
                  {"fm=jpg&bg=fff", "fm=jpeg&v=7"},
                  {"w=9&bg=f00", "w=9&bg=FF0000"},
                  {"w=300.5&h=0&q=auto", "w=301&h=&dpr=0.9"},
                  {"w=9&dpr=5&download=a", "w=36"},
                  {"w=9&h=9&fit=cover&focus=.5,0.5", "w=9&h=9&fit=cover"},
                  {"fm=png&enlarge=1&progressive=1&focus=0,0", "fm=png"},
                  {"fm=json&w=5", "fm=json"}}) {
    EXPECT_EQ(key_of(one), key_of(other)) << one;
  }
}

TEST(Transform, EveryParameterChangesTheKey) {
  std::set<std::string> keys;
  for (const char* extra : {"",
                            "fit=cover",
                            "fit=fill",
                            "fit=cover&crop=top",
                            "q=79",
                            "bg=000",
                            "fm=jpeg",
                            "fm=auto",
                            "fm=webp",
                            "rect=0,0,5,5",
                            "rect=1,0,5,5",
                            "rect=0,1,5,5",
                            "rotate=90",
                            "flip=h",
                            "flip=v",
                            "blur=1",
                            "sharpen=1",
                            "pad=1",
                            "still=1",
                            "dpr=1.5",
                            "fit=pad",
                            "fit=pad&bg=000",
                            "enlarge=1",
                            "trim=1",
                            "progressive=1",
                            "fit=cover&focus=0,0",
                            "fit=cover&focus=0,1"}) {
    EXPECT_TRUE(keys.insert(key_of(std::string("w=40&h=30&") + extra)).second) << extra;
  }
}

TEST(Transform, TheWatermarksContentAndPlacingChangeTheKey) {
  const auto marked = [](std::uint64_t digest, Corner corner) {
    const auto image = std::make_shared<PictureFile>(PictureFile{"", digest});
    return key_of("w=9", {.watermark = {image, corner}});
  };
  const std::set keys{key_of("w=9"), marked(1, Corner::center), marked(2, Corner::center),
                      marked(1, Corner::top_left)};
  EXPECT_EQ(keys.size(), 4);
}

TEST(Transform, ARoutesQualityChangesOnlyTheKeysThatItBearsOn) {
  const Options options{.quality = {.webp = 60}};
  for (const char* query : {"fm=jpeg", "fm=png", "fm=webp&q=80", "w=9&q=70"})
    EXPECT_EQ(key_of(query, options), key_of(query)) << query;
  for (const char* query : {"fm=webp", "w=9"})
    EXPECT_NE(key_of(query, options), key_of(query)) << query;
}

TEST(Transform, AnErrorNamesItsParameter) {
  for (const std::string query :
       {"w=1e3",    "w=-1",      "w=nan",      "focus=1",       "focus=0,2",
        "trim=256", "enlarge=x", "w=1x",       "h=99999999999", "q=101",
        "dpr=nan",  "dpr=-1",    "fm=svg",     "fit=x",         "crop=x",
        "bg=12",    "bg=ggg",    "rect=1,2,3", "rect=0,0,0,1",  "rotate=45",
        "flip=x",   "blur=-1",   "pad=1001",   "size=huge",     "w=1&w=2"}) {
    EXPECT_THAT(error_of(query), testing::StartsWith(query.substr(0, query.find('=')) + " "));
  }
}

TEST(Transform, AcceptChoosesTheFormat) {
  for (const auto& [accept, format] : Parameters{{"", "jpeg"},
                                                 {"image/*,*/*", "jpeg"},
                                                 {"text/html, IMAGE/WEBP;q=0.1", "webp"},
                                                 {"image/avif ; q=0.0,image/webp", "webp"},
                                                 {"image/webp,image/avif", "avif"}}) {
    EXPECT_EQ(key_of("fm=auto", {}, {accept}), "auto-" + format) << accept;
  }
  EXPECT_EQ(parse_request({{"w", "9"}}, {}, {.auto_format = true})->vary, "Accept");
  EXPECT_EQ(parse_request({{"fm", "png"}}, {}, {.auto_format = true})->vary, "");
}

TEST(Transform, HintsCountOnlyWhenOnAndAreRounded) {
  const Options on{.client_hints = true};
  EXPECT_EQ(key_of("w=100", {}, {.dpr = "2"}), key_of("w=100"));
  EXPECT_EQ(key_of("w=100", on, {.dpr = "2.625"}), key_of("w=300"));
  EXPECT_EQ(key_of("w=100&dpr=1", on, {.dpr = "2"}), key_of("w=100"));
  EXPECT_EQ(key_of("fm=png", on, {.width = "301"}), key_of("fm=png&w=320"));
  EXPECT_EQ(key_of("fm=png", on, {.dpr = "x", .width = "-5"}), key_of("fm=png"));
}

TEST(Transform, StepsBoundWidthsButNotNamedSizes) {
  const Options options{.width_steps = {800, 200}};
  EXPECT_EQ(key_of("w=201", options), key_of("w=800"));
  EXPECT_EQ(key_of("w=5000", options), key_of("w=800"));
  EXPECT_EQ(key_of("w=100&h=50&fit=cover", options), key_of("w=200&h=100&fit=cover"));
  EXPECT_EQ(key_of("size=square", options), key_of("size=square"));
}

TEST(Transform, NamedSizes) {
  const Options options{.sizes = {{"medium", *make_named_size({{"w", "450"}})}},
                        .only_named_sizes = true};
  EXPECT_EQ(key_of("size=medium&fm=png", options), key_of("w=450&fm=png"));
  EXPECT_THAT(error_of("size=medium&q=3", options), HasSubstr("only named sizes"));
  EXPECT_THAT(error_of("fm=png", options), HasSubstr("size is required"));
  EXPECT_THAT(make_named_size({{"wide", "1"}}).error(), HasSubstr("wide"));
  EXPECT_EQ(named_size_of(transform_of("w=450"), options), "medium");
  EXPECT_EQ(named_size_of(transform_of("w=500&h=500"), options), std::nullopt);
}

TEST(Layout, NothingIsEnlargedOrRoundedAway) {
  const auto size_of = [](int width, int height, const std::string& query) {
    return lay_out({.width = width, .height = height}, transform_of(query)).padded;
  };
  EXPECT_EQ(size_of(300, 200, "w=900"), (Size{300, 200}));
  EXPECT_EQ(size_of(300, 200, "w=900&h=900&fit=cover"), (Size{200, 200}));
  EXPECT_EQ(size_of(300, 200, "w=900&h=10&fit=fill"), (Size{300, 10}));
  EXPECT_EQ(size_of(300, 200, "w=100&rotate=90&pad=5"), (Size{110, 160}));
  EXPECT_EQ(size_of(300, 200, "w=900&rect=250,0,100,100"), (Size{50, 100}));
  EXPECT_EQ(size_of(9000, 1, "w=10"), (Size{10, 1}));
}

}  // namespace
}  // namespace tessera::resize
