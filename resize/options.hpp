#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <string_view>
#include <tl/expected.hpp>
#include <utility>
#include <vector>

namespace tessera::resize {

/// Decoded (name, value) pairs, from a query or from the configuration.
using Parameters = std::vector<std::pair<std::string, std::string>>;

/// Image parameters that `size=NAME` stands for. Made by `make_named_size`.
struct NamedSize {
  Parameters parameters;
};

/// Checks a definition such as `{w: 75, h: 75, fit: cover}`. Any image parameter but `size` may
/// appear. The error is one line.
[[nodiscard]] tl::expected<NamedSize, std::string> make_named_size(Parameters parameters);

enum class Corner : std::uint8_t { center, top_left, top_right, bottom_left, bottom_right };

/// A picture that the configuration names. Made by `load_picture`.
struct PictureFile {
  std::string bytes;
  std::uint64_t digest = 0;
};

/// Reads a PNG, JPEG or WebP file. The error is one line.
[[nodiscard]] tl::expected<std::shared_ptr<const PictureFile>, std::string> load_picture(
    const std::string& path);

/// A picture laid over every transformed image of a route.
struct Watermark {
  std::shared_ptr<const PictureFile> image;  ///< Null: no watermark.
  Corner position = Corner::bottom_right;
  double opacity = 0.7;  ///< 0 to 1.
  double scale = 0.2;    ///< The share of the output's width and height it may fill, 0 to 1.
};

constexpr int kDefaultQuality = 80;

/// For each lossy format, on JPEG's scale.
struct Qualities {
  int jpeg = kDefaultQuality;
  int webp = kDefaultQuality;
  int avif = kDefaultQuality;
  bool operator==(const Qualities&) const = default;
};

/// A route's `images` settings.
struct Options {
  /// Added to the built-in sizes; one of the same name replaces the built-in.
  std::map<std::string, NamedSize, std::less<>> sizes;
  /// Refuses every image parameter but `size` and `fm`.
  bool only_named_sizes = false;
  /// If any, `w` (or a lone `h`) is rounded up to the next of these, or down to the largest.
  std::vector<int> width_steps;
  /// A request without `fm` is treated as `fm=auto`.
  bool auto_format = false;
  /// Honours the Sec-CH-DPR and Sec-CH-Width request headers.
  bool client_hints = false;

  Qualities quality;            ///< Of a request without `q`.
  bool progressive = false;     ///< The default of the parameter.
  bool keep_copyright = false;  ///< EXIF's Copyright and Artist go into every result.

  bool allow_avif = false;  ///< Accepts AVIF sources. AVIF output is always available.
  bool allow_heic = false;  ///< Accepts HEIC sources.
  bool allow_tiff = false;  ///< Accepts TIFF sources.

  Watermark watermark;

  std::uint64_t max_source_bytes = 64 << 20;  ///< The largest source file.
  std::uint64_t max_pixels = 100'000'000;     ///< Of a source or an output, over all its frames.
  int max_frames = 500;                       ///< Of an animated source.

  /// A cached variant is a parent only of sizes at least this many times smaller. 1 or more.
  double min_parent_ratio = 1.5;
  /// Keeps a mid-size parent from the decode of an original that is likely to be resized again.
  bool keep_parent = true;
};

/// The `resize` settings.
struct PoolOptions {
  int workers = 0;  ///< Worker processes; 0 is one per processor.
  int queue = 64;   ///< Jobs that may wait for a worker; any more are refused.
  std::uint64_t memory_limit = std::uint64_t{1} << 30;           ///< Resident bytes per worker.
  std::chrono::milliseconds timeout = std::chrono::seconds(20);  ///< Per job, once it has started.

  /// Not a setting: the program that is started as `tessera resize-worker`.
  std::string executable = "/proc/self/exe";
};

}  // namespace tessera::resize
