#pragma once

#include <array>
#include <cstdint>

#include "server/telemetry/metrics.hpp"

namespace tessera::server::metrics {

template <class Enum>
[[nodiscard]] constexpr std::size_t index(Enum value) {
  return static_cast<std::size_t>(value);
}

/// The upper bounds of a histogram's buckets, in seconds. One more bucket takes the rest.
inline constexpr std::array kBucketBounds{0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005,
                                          0.01,   0.025,   0.05,   0.1,   0.25,   0.5,
                                          1.0,    2.5,     5.0,    10.0,  30.0,   60.0};

/// One cell for everything that is counted.
template <class Cell>
struct Cells {
  /// One for each value of an enum, up to its last.
  template <auto kLast, class Element = Cell>
  using UpTo = std::array<Element, index(kLast) + 1>;

  struct Histogram {
    std::array<Cell, kBucketBounds.size() + 1> buckets{};
    Cell microseconds{};
  };

  UpTo<Counter::access_log_dropped> counters{};
  UpTo<Gauge::fills_active> gauges{};
  UpTo<Limit::resize_queue> refusals{};
  UpTo<Outcome::error> requests{};
  UpTo<Reason::error> reasons{};
  UpTo<Source::resize> sent_bytes{};
  UpTo<Timing::resize, Histogram> timings{};
};

using Totals = Cells<std::int64_t>;

/// The sums over all threads, past and present.
[[nodiscard]] Totals totals();

}  // namespace tessera::server::metrics
