#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "resize/format.hpp"

namespace tessera::resize {

// The outer structure of image files. Nothing here decodes pixels, and any bytes may be given.

/// A number of `count` bytes. Bytes past the end read as 0.
std::uint32_t number_at(std::string_view bytes, std::size_t at, int count, bool big_endian = true);

/// A segment of a JPEG, a chunk of a PNG or WebP, or a block of a GIF.
struct Block {
  /// A marker's second byte; a chunk's type; an extension's label, `,` or `;`. Empty for the file's
  /// own header.
  std::string_view name;
  std::string_view data;
  std::string_view whole;  ///< With its framing, and for a JPEG's scan with the coded pixels.
};

/// Up to the end marker, or to where the file is cut short. None for other formats.
std::vector<Block> blocks_of(std::string_view bytes, Format format);

/// Null if there is none of that name.
const Block* find_block(const std::vector<Block>& blocks, std::string_view name);

inline constexpr std::string_view kJpegEnd = "\xff\xd9";

/// Whether a JPEG's segments stop before its end marker.
bool lacks_end_marker(std::string_view jpeg);

/// The file with only what it takes to show it: pixels, colour and timing. The orientation goes
/// with the EXIF. Empty for a format that `blocks_of` does not know.
std::string without_metadata(std::string_view bytes, Format format);

}  // namespace tessera::resize
