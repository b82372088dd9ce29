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
  PlanStats plan;
};

/// In Prometheus' text format.
[[nodiscard]] std::string expose(const Snapshot& snapshot);

}  // namespace tessera::server::metrics
