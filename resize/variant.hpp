#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "policy/base/mutex.hpp"
#include "resize/format.hpp"
#include "resize/options.hpp"
#include "resize/transform.hpp"

namespace tessera::resize {

/// What decides the size and format of everything made from an original.
struct Source {
  Format format = Format::jpeg;
  int width = 0;  ///< Upright, of one frame.
  int height = 0;
  int frames = 1;
  bool alpha = false;
  std::uint64_t bytes = 0;
  bool lossless = false;
  bool palette = false;  ///< Of a PNG.
  bool grey = false;
  bool operator==(const Source&) const = default;
};

/// Describes an image that was made, or that the origin supplied. Stored beside its bytes.
struct Variant {
  Format format = Format::jpeg;
  int width = 0;
  int height = 0;
  int quality = 0;  ///< 100 when lossless.
  std::uint64_t bytes = 0;
  /// Shows the whole source, unaltered but for its size, and was not itself made from a parent.
  bool may_be_parent = false;
  Source source;
  bool rendition = false;        ///< The original is unknown, so `source` describes this rendition.
  bool keeps_copyright = false;  ///< Its EXIF has whatever notice the original's has.

  std::string_view content_type() const { return content_type_of(format); }
  std::string encode() const;
  static std::optional<Variant> decode(std::string_view text);
  bool operator==(const Variant&) const = default;
};

/// Describes the origin's rendition for `transform` from its header, without decoding it. Empty
/// unless it is a JPEG, PNG, WebP or GIF. Give `original` if any other variant tells it.
std::optional<Variant> describe_rendition(std::string_view bytes, const Transform& transform,
                                          const std::optional<Source>& original = {});

using Cost = std::chrono::microseconds;

/// Learns what resizes and origin fetches take. Thread-safe.
class CostModel {
 public:
  /// `input` is what was decoded: a parent, or `as_input(source)`.
  void record_resize(const Variant& input, const Variant& output, Cost cpu);
  void record_fetch(std::uint64_t bytes, Cost elapsed);

  Cost resize_cost(const Variant& input, const Transform& transform) const;
  /// Latency plus bytes over rate.
  Cost fetch_cost(std::uint64_t bytes) const;
  /// Whether fetching the rendition for `transform` should beat resizing `input`. False until a
  /// fetch has been measured.
  bool fetch_is_cheaper(const Variant& input, const Transform& transform) const;

 private:
  /// A least-squares line through recent samples.
  struct Line {
    double weight = 0, x = 0, y = 0, xx = 0, xy = 0;
    void add(double at, double value);
    double predict(double at, double default_slope) const;
  };

  mutable Mutex mutex_;
  /// Measured over estimated time, by input format.
  std::vector<double> correction_ GUARDED_BY(mutex_) =
      std::vector<double>(static_cast<int>(Format::json), 1.0);
  Line fetches_ GUARDED_BY(mutex_);
};

/// The original, as the input of a resize.
Variant as_input(const Source& source);

/// The index of the cheapest of an image's cached variants from which `transform` can be made
/// with no visible loss, and with the size and format that the original would give.
std::optional<std::size_t> choose_parent(std::span<const Variant> cached,
                                         const Transform& transform, const Options& options,
                                         const CostModel& costs);

/// Predicts whether an image will be wanted in further sizes, from whether recent ones were.
/// Thread-safe, of fixed size.
class ParentForecast {
 public:
  /// Call for every variant that has to be made, from a parent or not. `image` is a hash of the
  /// source's identity. Returns what `Job::keep_parent` should be.
  bool note_resize(std::uint64_t image);

 private:
  struct Seen {
    std::uint64_t image = 0;
    bool again = false;
  };

  Mutex mutex_;
  std::vector<Seen> seen_ GUARDED_BY(mutex_) = std::vector<Seen>(4096);
  double images_ GUARDED_BY(mutex_) = 1;    ///< Recent images, decayed.
  double repeated_ GUARDED_BY(mutex_) = 0;  ///< Recent images resized more than once, decayed.
};

}  // namespace tessera::resize
