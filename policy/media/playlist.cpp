#include "policy/media/playlist.hpp"

#include <fmt/core.h>

#include <limits>
#include <stdexcept>
#include <utility>

#include "policy/base/text.hpp"
#include "policy/streams/loss.hpp"

namespace tessera::policy::media {
namespace {

class Malformed : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

std::string_view take_trimmed(std::string_view& text, std::string_view delimiter) {
  return trim(take_until(text, delimiter), " \t\r");
}

template <typename Number>
Number parse_number(std::string_view tag, std::string_view text) {
  if (const auto number = to_number<Number>(text)) return *number;
  throw Malformed(fmt::format("{} needs a number", tag));
}

Seconds parse_seconds(std::string_view tag, std::string_view text) {
  const auto seconds = parse_number<double>(tag, text);
  if (seconds >= 0 && seconds <= streams::kLongestVideo.count()) return Seconds(seconds);
  throw Malformed(
      fmt::format("{} must be from 0 to {} seconds", tag, streams::kLongestVideo.count()));
}

/// Takes the lines after the first. Tags describe the segment whose URI follows them.
class PlaylistBuilder {
 public:
  void add_tag(std::string_view line) {
    const std::string_view tag = take_trimmed(line, ":");
    if (tag == "#EXTINF") {
      duration_ = parse_seconds(tag, take_trimmed(line, ","));
    } else if (tag == "#EXT-X-BYTERANGE") {
      range_ = parse_range(tag, line);
    } else if (tag == "#EXT-X-MEDIA-SEQUENCE") {
      playlist_.first_sequence = parse_number<std::uint64_t>(tag, line);
    } else if (tag == "#EXT-X-TARGETDURATION") {
      playlist_.target_duration = parse_seconds(tag, line);
    } else if (tag == "#EXT-X-ENDLIST" || (tag == "#EXT-X-PLAYLIST-TYPE" && line == "VOD")) {
      playlist_.ended = true;
    } else if (tag == "#EXT-X-STREAM-INF") {
      throw Malformed("this is a master playlist, which lists no segments");
    }
  }

  void add_uri(std::string_view uri) {
    if (!duration_) throw Malformed("a segment has no #EXTINF");
    if (playlist_.segments.size() == kMostSegments) {
      throw Malformed(fmt::format("there are over {} segments", kMostSegments));
    }
    playlist_.segments.push_back(
        {std::string(uri), *std::exchange(duration_, {}), std::exchange(range_, {})});
  }

  [[nodiscard]] Playlist finish() && {
    if (duration_) throw Malformed("#EXTINF has no segment");
    return std::move(playlist_);
  }

 private:
  [[nodiscard]] Segment::Range parse_range(std::string_view tag, std::string_view text) const {
    Segment::Range range{.length = parse_number<std::uint64_t>(tag, take_trimmed(text, "@"))};
    if (!text.empty()) {
      range.offset = parse_number<std::uint64_t>(tag, text);
    } else if (!playlist_.segments.empty() && playlist_.segments.back().range) {
      const Segment::Range previous = *playlist_.segments.back().range;
      range.offset = previous.offset + previous.length;
    } else {
      throw Malformed(fmt::format("{} has no offset and follows no range", tag));
    }
    if (range.length == 0 ||
        range.length > std::numeric_limits<std::uint64_t>::max() - range.offset) {
      throw Malformed(fmt::format("{} is empty or too long", tag));
    }
    return range;
  }

  Playlist playlist_;
  std::optional<Seconds> duration_;
  std::optional<Segment::Range> range_;
};

}  // namespace

tl::expected<Playlist, std::string> read_playlist(std::string_view text) {
  constexpr std::string_view kByteOrderMark = "\xef\xbb\xbf";
  if (text.starts_with(kByteOrderMark)) text.remove_prefix(kByteOrderMark.size());
  std::size_t number = 1;
  try {
    if (take_trimmed(text, "\n") != "#EXTM3U") throw Malformed("a playlist starts with #EXTM3U");
    PlaylistBuilder builder;
    while (!text.empty()) {
      ++number;
      const std::string_view line = take_trimmed(text, "\n");
      if (line.starts_with('#')) {
        builder.add_tag(line);
      } else if (!line.empty()) {
        builder.add_uri(line);
      }
    }
    return std::move(builder).finish();
  } catch (const Malformed& error) {
    return tl::unexpected(fmt::format("line {}: {}", number, error.what()));
  }
}

}  // namespace tessera::policy::media
