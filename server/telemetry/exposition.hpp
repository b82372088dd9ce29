#pragma once

#include <cstdint>
#include <string>
#include <utility>
#include <vector>

#include "resize/pool.hpp"
#include "server/telemetry/totals.hpp"
#include "storage/stats.hpp"

namespace tessera::server::metrics {

struct PlanStats {
  double age_seconds = 0;
  std::uint64_t entries = 0;
  std::uint64_t planned_bytes = 0;
  std::uint64_t pending = 0;
  std::uint64_t failures = 0;
};

struct StreamStats {
  /// Disks that are striped together have the same figures.
  struct Disk {
    int streams = 0;
    double busy = 0;
    std::size_t copies = 0;
  };
  std::uint64_t admitted = 0;
  std::uint64_t relayed = 0;
  std::uint64_t refused = 0;
  std::uint64_t copies_made = 0;
  int streams = 0;
  double bytes_per_second = 0;
  std::vector<Disk> disks;  ///< Empty unless their rate is given.
};

/// All that one scrape reports.
struct Snapshot {
  Totals totals;
  storage::TierStats memory;
  storage::DiskStats disk;
  std::uint64_t buffered_bytes = 0;
  resize::PoolStats resizer;
  double alpha = 1;          ///< As configured; efficiency is reckoned at this one.
  double current_alpha = 1;  ///< As the fill budget has moved it.
  std::vector<std::pair<std::string, bool>> target_health;
  std::vector<std::pair<std::string, bool>> origin_health;
  PlanStats plan;
  std::size_t viewers = 0;
  StreamStats streams;
};

/// In Prometheus' text format.
[[nodiscard]] std::string expose(const Snapshot& snapshot);

}  // namespace tessera::server::metrics
