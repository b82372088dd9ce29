#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <tl/expected.hpp>
#include <vector>

#include "policy/policy.hpp"

namespace tessera::policy::media {

inline constexpr std::size_t kMostSegments = 100'000;

struct Segment {
  struct Range {
    std::uint64_t offset = 0;
    std::uint64_t length = 0;  ///< Not 0.
  };

  std::string uri;  ///< As written, so usually relative to the playlist.
  Seconds duration{};
  std::optional<Range> range;
};

/// An HLS media playlist (RFC 8216), or what a DASH manifest lists for one representation.
struct Playlist {
  std::vector<Segment> segments;
  std::uint64_t first_sequence = 0;
  Seconds target_duration{};  ///< 0 if it gives none.
  bool ended = false;         ///< No segment will be added: it is not live.
};

/// The error names the line. A master playlist is an error; unknown tags are not.
[[nodiscard]] tl::expected<Playlist, std::string> read_playlist(std::string_view text);

}  // namespace tessera::policy::media
