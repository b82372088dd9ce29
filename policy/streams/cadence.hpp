#pragma once

#include <cstdint>
#include <optional>

#include "policy/policy.hpp"

namespace tessera::policy::streams {

/// Tells from the answers of an origin when a live playlist will next change, once it has gained a
/// segment of the same duration on time twice in a row. Asking only then costs about one request
/// for each change, and finds it no later than asking every second does.
class Cadence {
 public:
  /// Notes that the origin's playlist, at `now`, ends before `next_sequence` with a segment of
  /// `duration`. Gives the time to ask again, if that is known.
  [[nodiscard]] std::optional<Seconds> note(Seconds now, std::uint64_t next_sequence,
                                            Seconds duration);

 private:
  Seconds asked_at_{};
  std::optional<Seconds> changed_by_;  ///< A little after the last change, if that is known.
  Seconds duration_{};
  std::uint64_t next_sequence_ = 0;
  unsigned changes_on_time_ = 0;
};

}  // namespace tessera::policy::streams
