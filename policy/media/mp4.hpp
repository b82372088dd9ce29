#pragma once

#include <cstdint>
#include <limits>
#include <optional>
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
[[nodiscard]] tl::expected<Box, std::string> read_box(std::string_view bytes,
                                                      std::uint64_t remaining);

/// Walks the outermost boxes of a file to `moov`. It does no I/O: while `wanted` names some bytes,
/// read them and `feed` them to it.
class MoovSearch {
 public:
  struct Extent {
    std::uint64_t offset = 0;
    std::uint64_t size = 0;  ///< Not 0.
  };

  struct Limits {
    std::uint64_t most_boxes = std::numeric_limits<std::uint64_t>::max();  ///< Counting `moov`.
    bool needs_ftyp = false;  ///< Whether to give up on a file that begins with another box.
  };

  MoovSearch(std::uint64_t file_size, Limits limits) : file_size_(file_size), limits_(limits) {}

  /// The header of the next box; nothing once the search has ended.
  [[nodiscard]] std::optional<Extent> wanted() const;
  void feed(std::string_view header);

  /// Once the search has ended: where `moov` is, header included, or why it was not found.
  [[nodiscard]] tl::expected<Extent, std::string> result() const;

 private:
  std::uint64_t file_size_;
  Limits limits_;
  std::uint64_t offset_ = 0;
  std::uint64_t boxes_ = 0;
  std::optional<tl::expected<Extent, std::string>> result_;
};

struct Movie {
  streams::Demand demand;  ///< Of its video and sound tracks together, of which there may be 32.
  Seconds duration{};
};

/// From a whole `moov` box, header included, in time linear in its size. A fragmented MP4, whose
/// samples are listed elsewhere, is an error.
[[nodiscard]] tl::expected<Movie, std::string> read_movie(std::string_view moov);

}  // namespace tessera::policy::media
