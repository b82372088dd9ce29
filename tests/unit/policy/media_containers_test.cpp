#include <gmock/gmock.h>

#include "policy/media/mp4.hpp"
#include "tests/unit/policy/boxes.hpp"

namespace tessera::policy::media {
namespace {

using testing::HasSubstr;

/// Four frames in a second.
const std::string kFrameTimes = box("stts", words({0, 1, 4, 250}));
const std::string kFrames = kFrameTimes + box("stsz", words({0, 0, 4, 4000, 1000, 2000, 1000}));

std::string error_of(const std::string& tracks) {
  const auto movie = read_movie(box("moov", tracks));
  return movie ? "" : movie.error();
}

TEST(Mp4, AddsVideoAndSoundAndLeavesOutOtherTracks) {
  const std::string sound = box("stts", words({0, 1, 8000, 1})) + box("stsz", words({0, 2, 8000}));
  const auto movie =
      read_movie(box("moov", track("vide", 1000, kFrames) + track("soun", 8000, sound) +
                                 track("text", 1, kFrames)));
  ASSERT_TRUE(movie) << movie.error();
  EXPECT_DOUBLE_EQ(movie->duration.count(), 1);
  EXPECT_NEAR(movie->demand.mean_rate(), 8000 + 16000, 1e-6);
  EXPECT_NEAR(movie->demand.peak_rate(), 16000 + 16000, 1e-6);
}

TEST(Mp4, ReadsCompactSizes) {
  for (const auto& table : {words({0, 4, 4, 0x12340000}), words({0, 8, 4, 0x01020304}),
                            words({0, 16, 4, 0x00010002, 0x00030004})}) {
    const auto movie =
        read_movie(box("moov", track("vide", 1000, kFrameTimes + box("stz2", table))));
    ASSERT_TRUE(movie) << movie.error();
    EXPECT_NEAR(movie->demand.mean_rate(), 10, 1e-9);
    EXPECT_NEAR(movie->demand.peak_rate(), 16, 1e-9);
  }
}

TEST(Mp4, LooksAtNoMoreThanADayOfBillionsOfSamples) {
  const std::string table = box("stts", words({0, 1, ~0U, ~0U})) + box("stsz", words({0, 9, ~0U}));
  EXPECT_EQ(read_movie(box("moov", track("vide", 1, table))).value().duration,
            streams::kLongestVideo);
}

TEST(Mp4, SaysWhatIsWrong) {
  const std::string video = track("vide", 1000, kFrames);
  EXPECT_THAT(error_of(""), HasSubstr("no video or sound"));
  EXPECT_THAT(error_of(video + box("mvex", "")), HasSubstr("fragmented"));
  EXPECT_THAT(error_of(track("vide", 0, kFrames)), HasSubstr("timescale"));
  EXPECT_THAT(error_of(track("vide", 1, kFrameTimes)), HasSubstr("no stsz"));
  EXPECT_THAT(error_of(track("vide", 1, kFrameTimes + box("stsz", words({0, 0, ~0U, 5})))),
              HasSubstr("stsz box is cut short"));
  EXPECT_THAT(error_of(track("vide", 1, kFrameTimes + box("stsz", words({0, 0, 1, 5})))),
              HasSubstr("without size"));
  for (std::size_t size = 0; size < video.size(); ++size) {
    EXPECT_NE(error_of(video.substr(0, size)), "") << size;
  }
  std::string many;
  for (int i = 0; i < 33; ++i) many += video;
  EXPECT_THAT(error_of(many), HasSubstr("over 32 tracks"));
}

std::string find_moov(const std::string& file, MoovSearch::Limits limits = {}) {
  MoovSearch search(file.size(), limits);
  while (const auto header = search.wanted())
    search.feed(file.substr(header->offset, header->size));
  const auto moov = search.result();
  return moov ? file.substr(moov->offset, moov->size) : moov.error();
}

TEST(Mp4, FindsMoovWithinItsLimits) {
  const std::string moov = box("moov", "tables");
  const std::string file = box("ftyp", "isom") + box("mdat", "frames") + moov + box("free", "");
  EXPECT_EQ(find_moov(file, {.most_boxes = 3, .needs_ftyp = true}), moov);
  EXPECT_EQ(find_moov(file, {.most_boxes = 2}), "it has no moov box");
  EXPECT_EQ(find_moov(moov), moov);
  EXPECT_THAT(find_moov(moov, {.needs_ftyp = true}), HasSubstr("ftyp"));
  EXPECT_EQ(find_moov(""), "it has no moov box");
  EXPECT_THAT(find_moov(file.substr(0, 15)), HasSubstr("at byte 12"));
}

TEST(Mp4, SizesABoxFromItsHeaderAlone) {
  EXPECT_EQ(read_box(words({100}) + "ftyp", 500).value().type, "ftyp");
  EXPECT_EQ(read_box(words({100}) + "ftyp", 500).value().size, 100U);
  EXPECT_EQ(read_box(words({0}) + "mdat", 500).value().size, 500U);
  EXPECT_EQ(read_box(words({1}) + "mdat" + words({2, 0}), 1ULL << 40).value().size, 1ULL << 33);
  EXPECT_FALSE(read_box(words({100}) + "ftyp", 99));
  EXPECT_FALSE(read_box(words({7}) + "free", 99));
  EXPECT_FALSE(read_box(words({1}) + "mdat", 99));
  EXPECT_FALSE(read_box(words({1}) + "mdat" + words({0, 0}), 99));
}

}  // namespace
}  // namespace tessera::policy::media
