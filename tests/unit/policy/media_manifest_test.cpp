#include <fmt/format.h>
#include <gmock/gmock.h>

#include "policy/media/manifest.hpp"
#include "policy/media/uri.hpp"

namespace tessera::policy::media {
namespace {

using testing::HasSubstr;
using Table = std::initializer_list<std::pair<std::string, std::string>>;

const std::string kNineSeconds = "mediaPresentationDuration='PT9S'";
const std::string kLive = "type='dynamic' " + kNineSeconds;
const std::string kRepresentation = "<Representation id='v' bandwidth='800'/>";

std::string period(const std::string& body, const std::string& attributes = "") {
  return fmt::format("<Period {}><AdaptationSet>{}{}</AdaptationSet></Period>", attributes, body,
                     kRepresentation);
}

std::string mpd(const std::string& body, const std::string& attributes = kNineSeconds) {
  return fmt::format("<MPD {}>{}</MPD>", attributes, period(body));
}

std::string even(const std::string& attributes, const std::string& media = "$Number$") {
  return fmt::format("<SegmentTemplate media='{}' {}/>", media, attributes);
}

std::string timeline(const std::string& runs, const std::string& attributes = "") {
  return fmt::format(
      "<SegmentTemplate media='$Number$@$Time$' {}><SegmentTimeline>{}</SegmentTimeline>"
      "</SegmentTemplate>",
      attributes, runs);
}

std::string list(const std::string& urls, const std::string& attributes = "duration='4'") {
  return fmt::format("<SegmentList {}>{}</SegmentList>", attributes, urls);
}

std::string repeat(const std::string& text, std::size_t count) {
  return fmt::to_string(fmt::join(std::vector(count, text), ""));
}

/// Each playlist's URIs in brackets, or the error.
std::string listed(const std::string& text) {
  const auto playlists = read_manifest(text);
  if (!playlists) return playlists.error();
  std::string all;
  for (const Playlist& playlist : *playlists) {
    if (playlist.segments.empty()) continue;
    std::vector<std::string> uris(playlist.segments.size());
    std::ranges::transform(playlist.segments, uris.begin(), &Segment::uri);
    all += fmt::format("[{}]", fmt::join(uris, " "));
  }
  return all;
}

void expect_listed(Table table) {
  for (const auto& [text, uris] : table) EXPECT_EQ(listed(text), uris) << text;
}

void expect_refused(Table table) {
  for (const auto& [text, error] : table) EXPECT_THAT(listed(text), HasSubstr(error));
}

TEST(Manifest, ExpandsIdentifiers) {
  expect_listed({
      {mpd(even("duration='9'", "$RepresentationID$/$Bandwidth%05d$$$")), "[v/00800$]"},
      {mpd(even("duration='5' startNumber='99'", "$Number%02d$.m4s")), "[99.m4s 100.m4s]"},
      {mpd(even("duration='9'", "a?b=1&amp;n=$Number$")), "[a?b=1&n=1]"},
  });
}

TEST(Manifest, CutsAPeriodEvenly) {
  expect_listed({
      {mpd(even("duration='3'")), "[1 2 3]"},
      {mpd(even("duration='40' timescale='10' startNumber='0'")), "[0 1 2]"},
      {mpd(even("duration='1' endNumber='2'")), "[1 2]"},
      {mpd(even("duration='1' endNumber='2'"), ""), "[1 2]"},
      {mpd(even("duration='3' eptDelta='-1'")), "[1 2 3 4]"},
      {mpd(even("duration='10' timescale='3'"), "mediaPresentationDuration='PT6.667S'"), "[1 2]"},
      {mpd(even("duration='45030'"), "mediaPresentationDuration='P0Y0M1DT1H1M'"), "[1 2]"},
      {mpd(even("")), "[1]"},
      {mpd(even("duration='1'"), ""), ""},
  });
}

TEST(Manifest, MeasuresPeriodsByTheirNeighbours) {
  const std::string body = even("duration='2'");
  EXPECT_EQ(listed("<MPD mediaPresentationDuration='PT12S'>" + period(body, "duration='PT2S'") +
                   period(body) + period(body, "start='PT6S'") + "</MPD>"),
            "[1][1 2][1 2 3]");
}

TEST(Manifest, FollowsATimeline) {
  expect_listed({
      {mpd(timeline("<S d='2' r='1'/><S d='1'/><S t='7' d='2'/>")), "[1@0 2@2 3@4 4@7]"},
      {mpd(timeline("<S d='2' r='-1'/><S t='4' d='5'/>")), "[1@0 2@2 3@4]"},
      {mpd(timeline("<S t='50' d='5' r='-1'/>", "presentationTimeOffset='50'")), "[1@50 2@55]"},
      {mpd(timeline("<S d='1' r='9999999999'/>", "endNumber='2'")), "[1@0 2@1]"},
      {mpd(timeline("<S n='5' d='1'/><S n='9' d='1'/>")), "[5@0 9@1]"},
  });
}

TEST(Manifest, InheritsEachAttributeFromTheNearestLevel) {
  EXPECT_EQ(listed("<MPD><Period duration='PT4S'>" + even("duration='2' startNumber='5'") +
                   "<AdaptationSet><SegmentTemplate startNumber='7'/><Representation>"
                   "<SegmentTemplate duration='4'/></Representation><Representation/>"
                   "<Representation><SegmentBase/></Representation></AdaptationSet>"
                   "</Period></MPD>"),
            "[7][7 8]");
}

TEST(Manifest, AppliesTheFirstBaseUrlOfEachLevel) {
  EXPECT_EQ(listed("<MPD><BaseURL> http://a.test/b/c/\n</BaseURL><BaseURL>/spare/</BaseURL>" +
                   period("<BaseURL>../<![CDATA[d]]>/</BaseURL>" + even(""), "duration='PT1S'") +
                   "</MPD>"),
            "[http://a.test/b/d/1]");
}

TEST(Manifest, GivesDurationsAndRanges) {
  const auto playlists = read_manifest(
      mpd("<BaseURL>all.mp4</BaseURL>" +
          list("<Initialization range='0-9'/><SegmentURL mediaRange='10-29'/><SegmentURL "
               "media='b'/>",
               "duration='5'")));
  const Playlist& playlist = playlists.value().at(0);
  EXPECT_TRUE(playlist.ended);
  EXPECT_EQ(playlist.target_duration, Seconds(5));
  ASSERT_EQ(playlist.segments.size(), 2U);
  EXPECT_EQ(playlist.segments[0].uri, "all.mp4");
  EXPECT_EQ(playlist.segments[0].range.value().offset, 10U);
  EXPECT_EQ(playlist.segments[0].range.value().length, 20U);
  EXPECT_EQ(playlist.segments[1].duration, Seconds(4));
  EXPECT_FALSE(playlist.segments[1].range);
}

TEST(Manifest, KnowsElementsByTheirNamespace) {
  EXPECT_EQ(listed("<d:MPD xmlns:d='urn:mpeg:dash:schema:mpd:2011' xmlns='urn:other'>"
                   "<BaseURL>foreign/</BaseURL><d:Period duration='PT2S'>"
                   "<AdaptationSet xmlns='urn:mpeg:dash:schema:mpd:2011'><d:Representation>"
                   "<SegmentTemplate media='a'/></d:Representation></AdaptationSet>"
                   "<BaseURL>foreign/</BaseURL></d:Period></d:MPD>"),
            "[a]");
}

TEST(Manifest, GivesOnlyWhatALiveOneListsAsWhole) {
  const std::string incomplete = "availabilityTimeComplete='false'";
  expect_listed({
      {mpd(timeline("<S d='2' r='1'/><S d='1' r='-1'/>"), kLive), "[1@0 2@2]"},
      {mpd(timeline("<S d='1'/><S n='9' d='1'/>"), kLive), "[1@0]"},
      {mpd(list("<SegmentURL media='a'/>"), kLive), "[a]"},
      {mpd(even("duration='1' endNumber='5'"), kLive), ""},
      {mpd(timeline("<S d='2'/>", incomplete), kLive), ""},
      {mpd("<BaseURL " + incomplete + ">a/</BaseURL>" + timeline("<S d='2'/>"), kLive), ""},
      {mpd(timeline("<S d='2'/>", incomplete)), "[1@0]"},
  });
}

TEST(Manifest, KeepsASegmentsSequenceAsTheWindowMoves) {
  const auto before =
      read_manifest(mpd(timeline("<S t='6' d='2' r='2'/>", "startNumber='4'"), kLive));
  const auto after =
      read_manifest(mpd(timeline("<S t='8' d='2' r='2'/>", "startNumber='5'"), kLive));
  EXPECT_FALSE(before.value().at(0).ended);
  EXPECT_EQ(before.value().at(0).first_sequence + 1, after.value().at(0).first_sequence);
  EXPECT_EQ(before.value().at(0).segments.at(1).uri, after.value().at(0).segments.at(0).uri);
}

TEST(Manifest, TellsHowALiveOneNamesWhatItDoesNotList) {
  const Playlist by_number =
      read_manifest(mpd(even("duration='4' initialization='$RepresentationID$.mp4'",
                             "$RepresentationID$/$Number%03d$.mp4"),
                        kLive))
          .value()
          .at(0);
  EXPECT_EQ(by_number.naming.value().uri, fmt::format("v/{}.mp4", Naming::kPlaceholder));
  EXPECT_EQ(by_number.target_duration, Seconds(4));
  EXPECT_EQ(by_number.initialisations.at(0).uri, "v.mp4");
  const Playlist by_time = read_manifest(mpd("<SegmentTemplate media='$Time$'><SegmentTimeline><S "
                                             "d='90' r='-1'/></SegmentTimeline></SegmentTemplate>",
                                             kLive))
                               .value()
                               .at(0);
  EXPECT_EQ(by_time.naming.value().step, 90U);
  EXPECT_FALSE(by_time.is_numbered);
  EXPECT_FALSE(read_manifest(mpd(even("duration='4'"))).value().at(0).naming);
}

TEST(Manifest, TellsTracksApartAndListsAFileAsOneSegment) {
  const auto playlists = read_manifest(
                             "<MPD><Period duration='PT9S'><AdaptationSet "
                             "mimeType='audio/mp4'><Representation bandwidth='800'>"
                             "<BaseURL>a.mp4</BaseURL><SegmentBase/></Representation></"
                             "AdaptationSet><AdaptationSet contentType='text'>"
                             "<Representation><BaseURL>b.vtt</BaseURL></Representation></"
                             "AdaptationSet></Period></MPD>")
                             .value();
  ASSERT_EQ(playlists.size(), 2U);
  EXPECT_EQ(playlists[0].track, Track::audio);
  EXPECT_EQ(playlists[0].rate, 100);
  EXPECT_EQ(playlists[0].segments.at(0).duration, Seconds(9));
  EXPECT_EQ(playlists[1].track, Track::other);
  EXPECT_NE(playlists[0].name, playlists[1].name);
}

TEST(Manifest, SaysWhatIsWrong) {
  expect_refused({
      {"", "bad XML"},
      {"<MPD><Period>", "bad XML"},
      {"<html/>", "not DASH's MPD"},
      {"<!DOCTYPE MPD [<!ENTITY a 'b'>]><MPD/>", "DOCTYPE"},
      {"<MPD type='soon'/>", "MPD@type"},
      {mpd("", "mediaPresentationDuration='P1M'"), "needs a duration"},
      {mpd("", "mediaPresentationDuration='PTnanS'"), "needs a duration"},
      {mpd(even("timescale='0'")), "timescale is 0"},
      {mpd(even("duration='0'")), "duration is 0"},
      {mpd(even("startNumber='-1'")), "SegmentTemplate@startNumber"},
      {mpd(even("", "$Number")), "unpaired $"},
      {mpd(even("", "$Other$")), "no value: \"Other\""},
      {mpd(even("duration='2'", "$Time$")), "no value: \"Time\""},
      {mpd(even("", "a&#13;&#10;b")), "control character"},
      {mpd(timeline("<S/>")), "S@d"},
      {mpd(timeline("<S d='1' r='-1'/><S d='1'/>")), "later S@t"},
      {mpd(list("<SegmentURL/>")), "no URI"},
      {mpd(list("<SegmentURL/><SegmentURL/>", "")), "neither a duration"},
      {mpd(list("<SegmentURL mediaRange='5-4'/>")), "mediaRange"},
  });
}

TEST(Manifest, RefusesWhatPassesALimit) {
  const std::string half = timeline("<S d='1' r='49999'/>") + kRepresentation;
  EXPECT_TRUE(read_manifest(mpd(half)));
  expect_refused({
      {mpd(half + kRepresentation), "over 100000 segments"},
      {mpd(even("duration='1' timescale='18446744073709551615'")), "over 100000 segments"},
      {mpd("<BaseURL>" + repeat("a/", 1000) + "</BaseURL>" + half), "URIs take over"},
      {mpd(even("", repeat("$Number%032d$", 200))), "a URI is over"},
      {mpd(even("", "$Number%033d$")), "padding"},
      {mpd(repeat("<a>", 100'000) + repeat("</a>", 100'000)), "nest over"},
      {mpd(std::string(kMostPlaylistBytes, ' ')), "the manifest is over"},
      {mpd(timeline("<S d='86401'/>")), "seconds long"},
      {mpd(timeline("<S t='18446744073709551615' d='1' r='1'/>")), "overflows"},
      {mpd(even("duration='1' startNumber='18446744073709551615'")), "overflows"},
      {mpd(list("<SegmentURL mediaRange='0-18446744073709551615'/>")), "overflows"},
  });
}

TEST(Uri, ResolvesAgainstAnAbsoluteBase) {
  for (const auto& [reference, uri] : Table{{"g", "http://a/b/c/g"},
                                            {"", "http://a/b/c/d;p?q"},
                                            {"?y", "http://a/b/c/d;p?y"},
                                            {"//g", "http://g"},
                                            {"/./g#s", "http://a/g"},
                                            {"..", "http://a/b/"},
                                            {"../../../g", "http://a/g"},
                                            {"g?y/../x", "http://a/b/c/g?y/../x"},
                                            {"https://h/x/../y", "https://h/y"}}) {
    EXPECT_EQ(resolve_uri("http://a/b/c/d;p?q", reference), uri);
  }
  EXPECT_EQ(resolve_uri("http://a", "g"), "http://a/g");
}

TEST(Uri, KeepsTheMeaningOfARelativeBase) {
  EXPECT_EQ(resolve_uri("../a/", "../../g"), "../../g");
  EXPECT_EQ(resolve_uri("..", "g"), "../g");
  EXPECT_EQ(resolve_uri("a/", ".."), "./");
  EXPECT_EQ(resolve_uri("a/", "../b:c"), "./b:c");
  EXPECT_EQ(resolve_uri("/a/", "..//g"), "/.//g");
}

}  // namespace
}  // namespace tessera::policy::media
