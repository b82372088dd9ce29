#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include "policy/media/playlist.hpp"

namespace tessera::policy::media {
namespace {

using testing::ElementsAre;
using testing::FieldsAre;
using testing::HasSubstr;

Playlist rendition(const std::string& text) { return read_playlist(text).value().renditions.at(0); }

TEST(Playlist, ListsSegmentsWithDurationsAndRanges) {
  const Playlist playlist = rendition(
      "#EXTM3U\r\n#EXT-X-TARGETDURATION:6\r\n#EXT-X-MEDIA-SEQUENCE:7\r\n#EXT-X-NEW:1\r\n\r\n"
      "#EXTINF:5.5,a title, with a comma\r\n#EXT-X-BYTERANGE:100@20\r\nall.ts\r\n"
      "#EXT-X-BYTERANGE:50\r\n#EXTINF:6,\r\nall.ts\r\n#EXTINF:2\r\n../b.ts?t=1\r\n#EXT-X-ENDLIST");
  EXPECT_TRUE(playlist.ended);
  EXPECT_EQ(playlist.first_sequence, 7U);
  EXPECT_EQ(playlist.target_duration, Seconds(6));
  ASSERT_EQ(playlist.segments.size(), 3U);
  EXPECT_EQ(playlist.segments[0].duration, Seconds(5.5));
  EXPECT_EQ(playlist.segments[1].range.value().offset, 120U);
  EXPECT_EQ(playlist.segments[1].range.value().length, 50U);
  EXPECT_EQ(playlist.segments[2].uri, "../b.ts?t=1");
  EXPECT_FALSE(playlist.segments[2].range);
  EXPECT_FALSE(rendition("#EXTM3U\n#EXTINF:2,\na.ts\n").ended);
}

TEST(Playlist, OfAMasterNamesItsVariants) {
  const auto master = read_playlist(
      "#EXTM3U\n#EXT-X-MEDIA:TYPE=AUDIO,NAME=\"a,URI=b\",URI=\"en.m3u8?a=1,2\"\n"
      "#EXT-X-MEDIA:TYPE=AUDIO,NAME=\"muxed\"\n#EXT-X-MEDIA:URI=\"cc.m3u8\",TYPE=SUBTITLES\n"
      "#EXT-X-STREAM-INF:CODECS=\"a,b\",BANDWIDTH=1600,AVERAGE-BANDWIDTH=800\nlow.m3u8\n"
      "#EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=8,URI=\"keys.m3u8\"\n#EXT-X-STREAM-INF:BANDWIDTH="
      "8000\nhigh.m3u8");
  EXPECT_THAT(master.value().variants, ElementsAre(FieldsAre("en.m3u8?a=1,2", Track::audio, 0),
                                                   FieldsAre("cc.m3u8", Track::other, 0),
                                                   FieldsAre("low.m3u8", Track::main, 100),
                                                   FieldsAre("high.m3u8", Track::main, 1000)));
  EXPECT_TRUE(master->renditions.empty());
}

TEST(Playlist, OfLowLatencyNumbersItsPartsPastWhatItSkips) {
  const Playlist playlist = rendition(
      "#EXTM3U\n#EXT-X-MEDIA-SEQUENCE:10\n#EXT-X-SKIP:SKIPPED-SEGMENTS=3\n"
      "#EXT-X-MAP:URI=\"init.mp4\",BYTERANGE=\"70@0\"\n#EXT-X-PROGRAM-DATE-TIME:2020-01-02T03:04:"
      "05.678Z\n"
      "#EXT-X-PART:DURATION=1,URI=\"13.0.mp4\"\n#EXTINF:2,\n13.mp4\n#EXT-X-GAP\n#EXTINF:2,\nnone."
      "mp4\n"
      "#EXT-X-PART:DURATION=1,URI=\"15.mp4\",BYTERANGE=\"5@0\"\n#EXT-X-PART:DURATION=1,URI=\"15."
      "mp4\",BYTERANGE=\"6\"\n"
      "#EXT-X-PRELOAD-HINT:TYPE=PART,URI=\"15.mp4\",BYTERANGE-START=11\n");
  EXPECT_EQ(playlist.first_sequence, 13U);
  EXPECT_THAT(playlist.parts,
              ElementsAre(FieldsAre("13.0.mp4", 13, 0), FieldsAre("15.mp4", 15, 11)));
  EXPECT_EQ(playlist.initialisations.at(0).range.value().length, 70U);
  EXPECT_EQ(playlist.segments.at(0).date, "2020-01-02T03:04:05");
  EXPECT_FALSE(playlist.segments[0].is_gap);
  EXPECT_TRUE(playlist.segments.at(1).is_gap);
}

TEST(Playlist, NamesTheBadLine) {
  std::string many_parts = "#EXTM3U\n";
  for (std::size_t part = 0; part <= kMostSegments; ++part) many_parts += "#EXT-X-PART:URI=\"a\"\n";
  for (const auto& [text, error] : std::initializer_list<std::pair<std::string, const char*>>{
           {"<html>", "line 1: a playlist starts"},
           {"#EXTM3U\na.ts", "line 2: a segment has no #EXTINF"},
           {"#EXTM3U\n\n#EXTINF:soon,\na.ts", "line 3: #EXTINF needs a number"},
           {"#EXTM3U\n#EXTINF:nan,\na.ts", "line 2: #EXTINF must be"},
           {"#EXTM3U\n#EXTINF:2,\n", "line 2: #EXTINF has no segment"},
           {"#EXTM3U\n#EXT-X-BYTERANGE:5", "line 2: #EXT-X-BYTERANGE has no offset"},
           {"#EXTM3U\n#EXT-X-MEDIA-SEQUENCE:18446744073709551615", "is too large"},
           {"#EXTM3U\n#EXT-X-MAP:BYTERANGE=\"1\"", "line 2: #EXT-X-MAP has no URI"},
           {"#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\n", "has no playlist"},
           {"#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\na\n#EXTINF:1\nb", "may list no segments"},
           {many_parts, "over 100000 segments"},
           {"#EXTM3U" + std::string(kMostPlaylistBytes, '\n'), "over 4194304 bytes"}}) {
    const auto playlist = read_playlist(text);
    EXPECT_THAT(playlist ? "" : playlist.error(), HasSubstr(error));
  }
}

}  // namespace
}  // namespace tessera::policy::media
