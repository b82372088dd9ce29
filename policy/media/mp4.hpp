#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <tl/expected.hpp>

#include "policy/streams/loss.hpp"

namespace tessera::policy::media {

/// `read_box` needs this many bytes, or all that are left of the file.
inline constexpr std::size_t kLongestBoxHeader = 16;
/// Enough for a day of ordinary video.
inline constexpr std::uint64_t kLargestMoov = 64 << 20;

struct Box {
  std::string type;
  std::uint64_t size = 0;  ///< With the header, so at least 8: the next box starts this much later.
  std::size_t header_size = 0;
};

/// The box that `bytes` begin with, where `remaining` bytes of the file are left from there on.
/// To find `moov`, start at offset 0 and step by each size.
[[nodiscard]] tl::expected<Box, std::string> read_box(std::string_view bytes,
                                                      std::uint64_t remaining);

struct Movie {
  streams::Demand demand;  ///< Of its video and sound tracks together, of which there may be 32.
  Seconds duration{};
};

/// From a whole `moov` box, header included, in time linear in its size. A fragmented MP4, whose
/// samples are listed elsewhere, is an error.
[[nodiscard]] tl::expected<Movie, std::string> read_movie(std::string_view moov);

}  // namespace tessera::policy::media
