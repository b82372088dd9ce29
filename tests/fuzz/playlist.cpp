#include "policy/media/playlist.hpp"

#include <algorithm>
#include <array>
#include <string>

#include "policy/media/uri.hpp"
#include "policy/streams/viewers.hpp"
#include "server/telemetry/metrics.hpp"
#include "server/video/learner.hpp"
#include "tests/fuzz/fuzz.hpp"

using namespace tessera::policy::media;
using namespace tessera::server;

void metrics::adjust(Gauge, std::int64_t) {}

namespace {

void check_playlist(const std::string& text) {
  const auto presentation = read_playlist(text);
  if (!presentation) return;
  assert(presentation->renditions.size() == (presentation->variants.empty() ? 1U : 0U));
  for (const Playlist& playlist : presentation->renditions) {
    for (const Segment& segment : playlist.segments) {
      assert(!segment.uri.empty() && segment.duration.count() >= 0);
      assert(!segment.range ||
             segment.range->offset + segment.range->length > segment.range->offset);
    }
  }
}

std::optional<Address> resolve(std::string_view uri) {
  const std::string key = resolve_uri("/list", uri);
  return key.starts_with('/') ? std::optional(Address{key, key}) : std::nullopt;
}

/// Each byte adds a line to a playlist, or ends it. One learner reads them all, at a few URLs.
void check_editions(std::string_view input) {
  constexpr std::array kLines{"#EXTINF:1,\na\n",           "#EXTINF:1,\nb\n",
                              "#EXTINF:2,\nc\n",           "#EXTINF:1,\nlist\n",
                              "#EXT-X-BYTERANGE:9@5\n",    "#EXT-X-GAP\n",
                              "#EXT-X-MEDIA-SEQUENCE:2\n", "#EXT-X-SKIP:SKIPPED-SEGMENTS=1\n",
                              "#EXT-X-ENDLIST\n",          "#EXT-X-PART:URI=b\n",
                              "#EXT-X-MAP:URI=a\n",        "#EXT-X-STREAM-INF:\nlist\n",
                              "#EXT-X-STREAM-INF:\na\n"};
  constexpr std::array kKeys{"/list", "/list?_HLS_msn=1", "/a"};
  StreamIndex index;
  Learner learner(index);
  std::string text = "#EXTM3U\n";
  for (const unsigned char byte : input) {
    const std::size_t choice = byte % (kLines.size() + kKeys.size());
    if (choice < kLines.size()) {
      text += kLines.at(choice);
      continue;
    }
    std::ignore = learner.learn(kKeys.at(choice - kLines.size()), "",
                                std::exchange(text, "#EXTM3U\n"), resolve);
    for (const char* key : {"/a", "/b", "/c", "/list"}) {
      const auto found = index.find(key);
      if (!found || found->mention.as == Mention::As::playlist) continue;
      const auto listing = found->mention.rendition->known().listing;
      assert(listing && listing->video != 0);
      assert(std::ranges::is_sorted(listing->files, {}, &ListedFile::block));
    }
  }
}

}  // namespace

void check(std::string_view input) {
  for (const std::string start : {"", "#EXTM3U\n#EXTINF:", "#EXTM3U\n#EXTINF:2\n#EXT-X-BYTERANGE:",
                                  "#EXTM3U\n#EXT-X-PART:", "#EXTM3U\n#EXT-X-MAP:URI=a,BYTERANGE=",
                                  "#EXTM3U\n#EXT-X-STREAM-INF:", "#EXTM3U\n#EXT-X-MEDIA:"}) {
    check_playlist(start + std::string(input));
  }
  check_editions(input);
  const auto guess = tessera::policy::streams::segment_position(input);
  assert(!guess || guess->video != 0);
}
