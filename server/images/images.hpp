#pragma once

#include <atomic>
#include <variant>

#include "resize/pool.hpp"
#include "server/base/flights.hpp"
#include "server/base/memo.hpp"
#include "server/cache/step.hpp"
#include "server/telemetry/report.hpp"
#include "storage/object.hpp"

namespace tessera::server {

/// A variant, ready to send.
struct Image {
  storage::Slice bytes;
  resize::Variant variant;
  std::string identity;  ///< Of a rendition's bytes. Other variants go by their source's.
  Source source = Source::resize;
  storage::ObjectPtr object;  ///< Whose headers and freshness it has.
  bool needed_origin = false;
};

/// The variant can only be made from the original, which has not been looked up.
struct NeedsOriginal {};

/// The original is in no format that Tessera knows.
struct NoImage {};

/// How making a variant ends.
using Made = std::variant<Image, NeedsOriginal, NoImage, Restart, Failure>;

/// What all image requests share. Thread-safe.
struct Images {
  resize::Pool& resizer;
  Flights<Made> making;
  /// Why a version, or one transform of it, cannot be made.
  Memo<resize::Error> refusals{std::chrono::minutes(5)};
  /// Whether a version is in a format that Tessera knows.
  Memo<bool> sniffed{std::chrono::minutes(5)};
  /// Variants of the routes' fallback images.
  Memo<Image> fallbacks{std::chrono::hours(1), 128};
  Memo<bool> missing_renditions{std::chrono::minutes(1)};
  resize::CostModel costs;
  resize::ParentForecast forecast;
  std::atomic<std::uint64_t> source_bytes = 0;  ///< Being gathered, queued or resized.
};

}  // namespace tessera::server
