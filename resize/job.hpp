#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <tl/expected.hpp>

#include "resize/options.hpp"
#include "resize/transform.hpp"
#include "resize/variant.hpp"

namespace tessera::resize {

struct Job {
  std::string source;  ///< The bytes of the original, or of `parent`.
  Transform transform;
  Options options;
  std::optional<Variant> parent;
  /// Asks for a mid-size parent too. It comes only from an original that is large enough to gain
  /// by it, and only if `options.keep_parent` is set.
  bool keep_parent = false;
};

/// A mid-size copy of the source, to be stored as one more variant.
struct KeptParent {
  /// No transform has this key.
  static constexpr std::string_view kKey = "parent";
  std::string bytes;
  Variant variant;
};

struct Output {
  std::string bytes;
  Variant variant;
  std::optional<KeptParent> parent;
  Cost cpu{};
};

struct Error {
  enum class Kind : std::uint8_t {
    bad_parameter,  ///< The transform does not suit this source.
    unsupported,    ///< The source is no allowed image, whatever the transform.
    damaged,        ///< The source is broken or over a limit, whatever the transform.
    too_large,      ///< This transform of it is over the pixel or memory limit.
    internal,       ///< libvips failed, and not for the source's fault.
    busy,           ///< The queue is full, or the pool is stopping.
    crashed,        ///< The worker died, or could not be started.
    timed_out,
  };
  Kind kind = Kind::crashed;
  std::string message;  ///< One line.
};

using Result = tl::expected<Output, Error>;

}  // namespace tessera::resize
