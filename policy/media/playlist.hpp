#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <tl/expected.hpp>
#include <vector>

#include "policy/policy.hpp"

namespace tessera::policy::media {

// A playlist or manifest is refused beyond these.
inline constexpr std::size_t kMostPlaylistBytes = 4 << 20;
inline constexpr std::size_t kMostSegments = 100'000;  ///< Parts and initialisations count too.
inline constexpr std::size_t kMostRenditions = 1024;

struct Segment {
  struct Range {
    std::uint64_t offset = 0;
    std::uint64_t length = 0;  ///< Not 0.
  };

  std::string uri;  ///< As written, so usually relative to the playlist.
  Seconds duration{};
  std::optional<Range> range;
  std::string date;     ///< When it was recorded, to the second, if the playlist says.
  bool is_gap = false;  ///< There is nothing at `uri`.
};

/// A piece of a segment that low-latency HLS lists, or hints at, before the segment is whole.
struct PartialSegment {
  std::string uri;
  std::uint64_t sequence = 0;  ///< Of its segment.
  std::uint64_t end = 0;       ///< Of the bytes listed, if it is a range of a file.
};

/// What a rendition adds to a playback. A player has at most one of each at a time.
enum class Track : std::uint8_t { main, audio, other };

/// How a live manifest names the segments that it does not list.
struct Naming {
  /// Stands in `uri` for a segment's number or time.
  static constexpr std::uint64_t kPlaceholder = 987'654'321'987'654'321;

  std::string uri;
  std::uint64_t step = 1;  ///< From one segment's value to the next.
  bool is_by_time = false;
};

/// One rendition: an HLS media playlist (RFC 8216), or a Representation of a DASH manifest.
struct Playlist {
  std::vector<Segment> segments;
  std::vector<PartialSegment> parts;
  std::vector<Segment> initialisations;
  std::optional<Naming> naming;
  std::uint64_t first_sequence = 0;
  std::uint64_t skipped = 0;   ///< Segments before `first_sequence` that a delta update leaves out.
  bool is_numbered = true;     ///< Whether a segment keeps its sequence from update to update.
  Seconds target_duration{};   ///< 0 if it gives none.
  bool ended = false;          ///< No segment will be added: it is not live.
  bool is_trick_play = false;  ///< It lists only the key frames of another rendition's files.

  // Only from a manifest.
  std::string name;       ///< Tells it from the manifest's others.
  std::string broadcast;  ///< Differs for each broadcast.
  Track track = Track::main;
  double rate = 0;  ///< Bytes a second, as declared; 0 if not.
  Seconds start{};  ///< Of its Period, if the manifest is static.
};

/// A media playlist, as a master playlist names it.
struct Variant {
  std::string uri;
  Track track = Track::main;
  double rate = 0;  ///< Bytes a second, as declared; 0 if not.
};

/// What one playlist or manifest says. A master playlist has `variants`, and any other
/// `renditions`.
struct Presentation {
  std::vector<Playlist> renditions;
  std::vector<Variant> variants;
};

/// Reads HLS. The error names the line. An unknown tag is none.
[[nodiscard]] tl::expected<Presentation, std::string> read_playlist(std::string_view text);

/// Reads HLS or DASH, whichever `text` begins as.
[[nodiscard]] tl::expected<Presentation, std::string> read_presentation(std::string_view text);

}  // namespace tessera::policy::media
