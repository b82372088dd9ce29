#pragma once

#include <optional>

#include "config/route.hpp"

namespace tessera::config {

/// Whole hours of each day in UTC. They run over midnight where `until` is the smaller.
struct Hours {
  int from = 0;
  int until = 24;

  [[nodiscard]] bool include(int hour) const {
    return from < until ? hour >= from && hour < until : hour >= from || hour < until;
  }
};

/// What is pinned ahead of demand.
struct Placement {
  std::string policy = "lgpb-fa";
  double share = 0.5;  ///< Of each tier; 0 is off.
  Duration window = std::chrono::days(2);
  std::optional<Duration> refresh = 24h;
  std::filesystem::path plan;   ///< Loaded in place of planning.
  std::filesystem::path costs;  ///< As `tessera calibrate` writes it.
  std::uint64_t rate = 10 * MiB;
  Hours hours;
};

}  // namespace tessera::config
