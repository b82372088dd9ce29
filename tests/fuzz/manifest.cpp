#include "policy/media/manifest.hpp"

#include <fmt/core.h>

#include "policy/media/uri.hpp"
#include "policy/streams/loss.hpp"
#include "tests/fuzz/fuzz.hpp"

using namespace tessera::policy::media;
using namespace tessera::policy::streams;

namespace {

void check_manifest(std::string_view text) {
  const auto playlists = read_manifest(text);
  if (!playlists) return;
  std::size_t segments = 0;
  std::size_t bytes = 0;
  for (const Playlist& playlist : *playlists) {
    assert(!playlist.segments.empty() || playlist.naming);
    assert(!playlist.naming || playlist.naming->step > 0);
    assert(playlist.segments.empty() ||
           playlist.first_sequence + (playlist.segments.size() - 1) >= playlist.first_sequence);
    for (const Segment& segment : playlist.segments) {
      assert(!segment.uri.empty() && segment.uri.size() <= kLongestUri);
      assert(segment.uri.find_first_of("\r\n") == std::string::npos);
      assert(segment.duration.count() >= 0 && segment.duration <= kLongestVideo);
      assert(!segment.range ||
             segment.range->offset + segment.range->length > segment.range->offset);
      ++segments;
      bytes += segment.uri.size();
    }
  }
  assert(segments <= kMostSegments && bytes <= kMostUriBytes);
}

}  // namespace

void check(std::string_view input) {
  check_manifest(input);
  // Short inputs seldom form a manifest, so each also fills one hole in a sound one.
  for (const char* type : {"static", "dynamic"}) {
    for (const char* body : {
             "{}",
             "<BaseURL>{0}</BaseURL><SegmentTemplate duration='4' media='{0}'/>",
             "<SegmentTemplate media='$Number$' {}/>",
             "<SegmentTemplate duration='4' media='$Number$' initialization='{}'/>",
             "<SegmentList duration='4'><SegmentURL media='a' mediaRange='{}'/></SegmentList>",
             ("<SegmentTemplate media='$Time$'><SegmentTimeline><S {}/></SegmentTimeline>"
              "</SegmentTemplate>"),
         }) {
      check_manifest(
          fmt::format("<MPD type='{}'><Period duration='PT9S'><AdaptationSet>{}"
                      "<Representation id='v' bandwidth='1'/></AdaptationSet></Period></MPD>",
                      type, fmt::format(fmt::runtime(body), input)));
    }
  }
  check_manifest(fmt::format("<MPD><Period duration='P{}'/></MPD>", input));

  const std::size_t half = input.size() / 2;
  const std::string uri = resolve_uri(input.substr(0, half), input.substr(half));
  assert(resolve_uri("", uri) == uri);
}
