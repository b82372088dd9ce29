#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <tl/expected.hpp>

#include "resize/format.hpp"
#include "resize/options.hpp"

namespace tessera::resize {

enum class Fit : std::uint8_t { contain, cover, fill, pad };
enum class Crop : std::uint8_t { center, top, bottom, left, right, attention, entropy, focus };

constexpr int kMaxSide = 65500;

/// How the output format is settled, once the source is known.
enum class FormatRule : std::uint8_t {
  source,      ///< The source's, where browsers show it.
  fixed,       ///< `Transform::format`.
  negotiated,  ///< `Transform::format` (AVIF, WebP or JPEG), or a plainer one that fits the image.
};

struct Rect {
  int left = 0;
  int top = 0;
  int width = 0;
  int height = 0;
  bool operator==(const Rect&) const = default;
};

/// A point, in thousandths of a picture's width and height.
struct Focus {
  static constexpr int kWhole = 1000;
  int x = kWhole / 2;
  int y = kWhole / 2;
  bool operator==(const Focus&) const = default;
};

/// What to make of a source, normalised: equivalent requests give equal transforms. The steps
/// apply to the upright source in the order of the members.
struct Transform {
  Rect rect;            ///< Empty: the whole source.
  int trim = 0;         ///< By how much a pixel differs from the corner's to be kept. 0: all are.
  int rotate = 0;       ///< Clockwise: 0, 90, 180 or 270.
  bool mirror = false;  ///< Left to right. The other flips are this and a rotation.
  int width = 0;        ///< Pixel ratio included. 0: unbounded.
  int height = 0;
  bool enlarge = false;
  Fit fit = Fit::contain;
  Crop crop = Crop::center;
  Focus focus;   ///< Of `Crop::focus`.
  int blur = 0;  ///< Sigma, in tenths of a pixel.
  int sharpen = 0;
  int padding = 0;
  std::optional<std::uint32_t> background;  ///< 0xRRGGBB.
  std::uint64_t watermark = 0;  ///< A digest of the route's watermark and its placing; 0: none.
  bool still = false;           ///< Keeps only the first frame of an animation.
  FormatRule rule = FormatRule::source;
  Format format = Format::jpeg;
  int quality = kDefaultQuality;  ///< As `q` asks, on JPEG's scale whatever the format.
  Qualities defaults;             ///< The route's, where no `q` is given.
  bool progressive = false;
  bool keep_copyright = false;

  int quality_of(Format result) const;
  /// Whether it begins with a part of the source, which only the original can give exactly.
  bool cuts_source() const { return rect.width != 0 || trim != 0; }
  /// Whether it shows the whole source as it is, but for its size and encoding.
  bool only_resizes() const;

  /// Names the result among the variants of one source. Short and printable.
  std::string key() const;
  bool operator==(const Transform&) const = default;
};

/// Request header values; empty when absent.
struct Hints {
  std::string_view accept;
  std::string_view dpr;    ///< Sec-CH-DPR.
  std::string_view width;  ///< Sec-CH-Width.
};

struct Request {
  Transform transform;
  /// The headers that were consulted, as a Vary value with static storage; may be empty.
  std::string_view vary;
  /// Asks that the result be saved, under this name unless it is empty.
  std::optional<std::string> download;
};

/// Whether a query parameter is withheld from the origin when the query asks for a transform.
bool is_image_parameter(std::string_view name);

/// Whether this query parameter makes its request a transform: `w`, `h`, `size` or `fm`.
bool asks_for_transform(std::string_view name);

/// Skips what is no image parameter. The error is one line that names the parameter.
[[nodiscard]] tl::expected<Request, std::string> parse_request(const Parameters& query,
                                                               const Hints& hints,
                                                               const Options& options);

/// The named size of which an origin's rendition can be sent as the answer to `transform`, if any.
/// Meant for misses: it tries every size.
std::optional<std::string> named_size_of(const Transform& transform, const Options& options);

}  // namespace tessera::resize
