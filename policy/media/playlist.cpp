#include "policy/media/playlist.hpp"

#include <fmt/core.h>

#include <limits>
#include <stdexcept>
#include <utility>

#include "policy/base/text.hpp"
#include "policy/media/manifest.hpp"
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

/// Small enough that sums of a few cannot overflow.
std::uint64_t parse_count(std::string_view tag, std::string_view text) {
  const auto count = parse_number<std::uint64_t>(tag, text);
  if (count >> 62 != 0) throw Malformed(fmt::format("{} is too large", tag));
  return count;
}

Seconds parse_seconds(std::string_view tag, std::string_view text) {
  const auto seconds = parse_number<double>(tag, text);
  if (seconds >= 0 && seconds <= streams::kLongestVideo.count()) return Seconds(seconds);
  throw Malformed(
      fmt::format("{} must be from 0 to {} seconds", tag, streams::kLongestVideo.count()));
}

/// The value of `name` in a list such as `A=1,B="x,y"`, without its quotes; empty if it has none.
std::string_view attribute(std::string_view list, std::string_view name) {
  while (!list.empty()) {
    const std::string_view key = take_trimmed(list, "=");
    const bool is_quoted = list.starts_with('"');
    if (is_quoted) list.remove_prefix(1);
    const std::string_view value = take_trimmed(list, is_quoted ? "\"" : ",");
    if (key == name) return value;
    if (is_quoted) take_until(list, ",");
  }
  return {};
}

/// Without an offset, the range begins at `next`, where the one before it ended.
Segment::Range parse_range(std::string_view tag, std::string_view text,
                           std::optional<std::uint64_t> next) {
  Segment::Range range{.length = parse_number<std::uint64_t>(tag, take_trimmed(text, "@"))};
  if (text.empty() && !next)
    throw Malformed(fmt::format("{} has no offset and follows no range", tag));
  range.offset = text.empty() ? *next : parse_number<std::uint64_t>(tag, text);
  if (range.length == 0 ||
      range.length > std::numeric_limits<std::uint64_t>::max() - range.offset) {
    throw Malformed(fmt::format("{} is empty or too long", tag));
  }
  return range;
}

/// Takes the lines after the first. Most tags describe the segment or variant whose URI follows.
class PlaylistBuilder {
 public:
  void add_tag(std::string_view line) {
    const std::string_view tag = take_trimmed(line, ":");
    add_segment_tag(tag, line);
    add_playlist_tag(tag, line);
    add_master_tag(tag, line);
  }

  void add_uri(std::string_view uri) {
    if (variant_rate_)
      return add_variant({std::string(uri), Track::main, *std::exchange(variant_rate_, {})});
    if (!duration_) throw Malformed("a segment has no #EXTINF");
    count_entry();
    next_.uri = uri;
    next_.duration = *std::exchange(duration_, {});
    playlist_.segments.push_back(std::exchange(next_, {}));
  }

  [[nodiscard]] Presentation finish() && {
    if (duration_) throw Malformed("#EXTINF has no segment");
    if (variant_rate_) throw Malformed("#EXT-X-STREAM-INF has no playlist");
    if (!variants_.empty() && entries_ > 0)
      throw Malformed("a master playlist may list no segments");
    if (!variants_.empty()) return {.variants = std::move(variants_)};
    playlist_.first_sequence += playlist_.skipped;
    for (PartialSegment& part : playlist_.parts) part.sequence += playlist_.first_sequence;
    Presentation presentation;
    presentation.renditions.push_back(std::move(playlist_));
    return presentation;
  }

 private:
  void add_segment_tag(std::string_view tag, std::string_view value) {
    if (tag == "#EXTINF") {
      duration_ = parse_seconds(tag, take_trimmed(value, ","));
    } else if (tag == "#EXT-X-BYTERANGE") {
      const auto last = playlist_.segments.empty() ? std::nullopt : playlist_.segments.back().range;
      next_.range =
          parse_range(tag, value, last ? std::optional(last->offset + last->length) : std::nullopt);
    } else if (tag == "#EXT-X-PROGRAM-DATE-TIME") {
      next_.date = value.substr(0, std::string_view("2000-01-01T00:00:00").size());
    } else if (tag == "#EXT-X-GAP") {
      next_.is_gap = true;
    } else if (tag == "#EXT-X-MAP") {
      Segment map{uri_in(tag, value)};
      if (const auto range = attribute(value, "BYTERANGE"); !range.empty())
        map.range = parse_range(tag, range, 0);
      playlist_.initialisations.push_back(std::move(map));
    } else if (tag == "#EXT-X-PART" ||
               (tag == "#EXT-X-PRELOAD-HINT" && attribute(value, "TYPE") == "PART")) {
      add_part(tag, value);
    }
  }

  void add_playlist_tag(std::string_view tag, std::string_view value) {
    if (tag == "#EXT-X-MEDIA-SEQUENCE") {
      playlist_.first_sequence = parse_count(tag, value);
    } else if (tag == "#EXT-X-SKIP") {
      playlist_.skipped = parse_count(tag, attribute(value, "SKIPPED-SEGMENTS"));
    } else if (tag == "#EXT-X-TARGETDURATION") {
      playlist_.target_duration = parse_seconds(tag, value);
    } else if (tag == "#EXT-X-ENDLIST" || (tag == "#EXT-X-PLAYLIST-TYPE" && value == "VOD")) {
      playlist_.ended = true;
    } else if (tag == "#EXT-X-I-FRAMES-ONLY") {
      playlist_.is_trick_play = true;
    }
  }

  void add_master_tag(std::string_view tag, std::string_view value) {
    if (tag == "#EXT-X-STREAM-INF") {
      std::string_view bits = attribute(value, "AVERAGE-BANDWIDTH");
      if (bits.empty()) bits = attribute(value, "BANDWIDTH");
      variant_rate_ = static_cast<double>(to_number<std::uint32_t>(bits).value_or(0)) / 8;
    } else if (tag == "#EXT-X-MEDIA" && !attribute(value, "URI").empty()) {
      const std::string_view type = attribute(value, "TYPE");
      add_variant({std::string(attribute(value, "URI")), type == "AUDIO"   ? Track::audio
                                                         : type == "VIDEO" ? Track::main
                                                                           : Track::other});
    }
  }

  void add_part(std::string_view tag, std::string_view attributes) {
    PartialSegment part{uri_in(tag, attributes), playlist_.segments.size()};
    if (!playlist_.parts.empty() && playlist_.parts.back().uri == part.uri) {
      part.end = playlist_.parts.back().end;
      playlist_.parts.pop_back();
    }
    if (const auto written = attribute(attributes, "BYTERANGE"); !written.empty()) {
      const Segment::Range range = parse_range(tag, written, part.end);
      part.end = range.offset + range.length;
    }
    playlist_.parts.push_back(std::move(part));
  }

  void add_variant(Variant variant) {
    if (variants_.size() == kMostRenditions)
      throw Malformed(fmt::format("there are over {} renditions", kMostRenditions));
    variants_.push_back(std::move(variant));
  }

  /// Counts it as an entry.
  std::string uri_in(std::string_view tag, std::string_view attributes) {
    const std::string_view uri = attribute(attributes, "URI");
    if (uri.empty()) throw Malformed(fmt::format("{} has no URI", tag));
    count_entry();
    return std::string(uri);
  }

  void count_entry() {
    if (++entries_ > kMostSegments)
      throw Malformed(fmt::format("there are over {} segments", kMostSegments));
  }

  Playlist playlist_;
  std::vector<Variant> variants_;
  std::size_t entries_ = 0;
  Segment next_;
  std::optional<Seconds> duration_;
  std::optional<double> variant_rate_;
};

std::string_view without_byte_order_mark(std::string_view text) {
  constexpr std::string_view kByteOrderMark = "\xef\xbb\xbf";
  return text.substr(text.starts_with(kByteOrderMark) ? kByteOrderMark.size() : 0);
}

}  // namespace

tl::expected<Presentation, std::string> read_playlist(std::string_view text) {
  if (text.size() > kMostPlaylistBytes)
    return tl::unexpected(fmt::format("the playlist is over {} bytes", kMostPlaylistBytes));
  text = without_byte_order_mark(text);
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

tl::expected<Presentation, std::string> read_presentation(std::string_view text) {
  if (!trim(without_byte_order_mark(text), " \t\r\n").starts_with('<')) return read_playlist(text);
  return read_manifest(text).map(
      [](std::vector<Playlist>&& renditions) { return Presentation{std::move(renditions)}; });
}

}  // namespace tessera::policy::media
