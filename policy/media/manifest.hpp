#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <tl/expected.hpp>
#include <vector>

#include "policy/media/playlist.hpp"

namespace tessera::policy::media {

// A manifest is refused beyond these, those of a playlist, or a segment of `kLongestVideo`.
inline constexpr std::size_t kMostUriBytes = 16 << 20;  ///< In all, of the text that forms URIs.
inline constexpr std::size_t kLongestUri = 4096;
inline constexpr std::size_t kDeepestNesting = 32;
inline constexpr std::size_t kWidestPadding = 32;  ///< The N of `%0Nd`.

/// Reads a DASH manifest (ISO/IEC 23009-1) in UTF-8: a playlist for each Representation of each
/// Period that names media segments, in order. A static one with only a BaseURL is one segment.
///
/// A URI is absolute or relative to the manifest, and follows the first BaseURL of each level.
/// `first_sequence` is the first segment's number. `target_duration` is that of the longest
/// segment.
///
/// A dynamic manifest gives only a SegmentList, or a SegmentTimeline up to its first open repeat
/// or jump in numbers, and nothing where availabilityTimeComplete is false. The segments that
/// follow from the clock are told by its `naming`.
///
/// The error names the cause. A DOCTYPE is one, so no entity can be declared.
[[nodiscard]] tl::expected<std::vector<Playlist>, std::string> read_manifest(std::string_view text);

}  // namespace tessera::policy::media
