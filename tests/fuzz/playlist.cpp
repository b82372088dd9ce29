#include "policy/media/playlist.hpp"

#include <string>

#include "policy/streams/viewers.hpp"
#include "tests/fuzz/fuzz.hpp"

using namespace tessera::policy::media;
using namespace tessera::policy::streams;

void check(std::string_view input) {
  for (const std::string start :
       {"", "#EXTM3U\n#EXTINF:", "#EXTM3U\n#EXTINF:2\n#EXT-X-BYTERANGE:"}) {
    const auto playlist = read_playlist(start + std::string(input));
    if (!playlist) continue;
    for (const Segment& segment : playlist->segments) {
      assert(!segment.uri.empty() && segment.duration.count() >= 0);
      assert(!segment.range ||
             segment.range->offset + segment.range->length > segment.range->offset);
    }
  }
  const auto position = segment_position(input);
  if (!position) return;
  assert(later_segment(input, 0) == input);
  const auto next = segment_position(*later_segment(input, 1));
  assert(!next || (next->video == position->video && next->block == position->block + 1));
}
