#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <tl/expected.hpp>

namespace tessera::policy {

/// The time that some bytes take to arrive.
struct Delay {
  double latency_ms = 0;
  double ms_per_megabyte = 0;

  [[nodiscard]] double operator()(std::uint64_t bytes) const {
    return latency_ms + ms_per_megabyte * static_cast<double>(bytes) / 1e6;
  }
};

/// What a response takes, in milliseconds. The defaults are the placement paper's.
struct CostTable {
  Delay memory{40e-6, 0};
  Delay disk{5.80 + 4.17, 4.883 / 512};
  Delay origin{50, 1000};
  std::map<double, std::map<double, double>> resizes;  ///< By the widths from and to.

  /// The time of a resize between the nearest measured widths; with none, a typical JPEG's.
  [[nodiscard]] double resize(double from, double to) const;

  /// The table as CSV, with the columns `from`, `to` and `ms`.
  [[nodiscard]] std::string text() const;
  /// What the file leaves out keeps its default.
  [[nodiscard]] static tl::expected<CostTable, std::string> read(const std::string& path);
};

}  // namespace tessera::policy
