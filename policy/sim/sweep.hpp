#pragma once

#include <optional>

#include "policy/report/results.hpp"
#include "policy/sim/filters.hpp"
#include "policy/sim/replay.hpp"

namespace tessera::policy::sim {

/// Bytes, or else a share of the distinct bytes that the trace asks for.
struct Capacity {
  std::uint64_t bytes = 0;
  double share = 0;

  [[nodiscard]] std::uint64_t in_bytes(const std::function<std::uint64_t()>& distinct) const {
    return share == 0 ? bytes : static_cast<std::uint64_t>(share * static_cast<double>(distinct()));
  }
};

enum class Filter { keep, drop, both };

/// Every combination of some policies, capacities, alphas and filters.
struct Sweep {
  std::vector<std::string> policies;
  std::vector<Capacity> capacities;
  std::vector<double> alphas{1};
  Options options;  ///< All but the capacity and alpha.
  /// 0 keeps objects whole. By default 2 MiB, unless the trace's format has whole objects.
  std::optional<std::uint64_t> chunk_bytes;
  double warmup = 0;                   ///< The share of requests left uncounted.
  std::optional<PeriodLength> period;  ///< If set, the results list each period.
  Filter heavy_clients = Filter::keep;
  double heavy_above = 0.01;
  Filter duplicates = Filter::keep;
  Seconds duplicate_window = std::chrono::days(7);
  std::optional<Downsampling> sample;
  std::uint64_t fill_rate = 0;  ///< The fill budget, in bytes a second; 0 is none.
  double alpha_range = 2;       ///< The factor by which that budget may move alpha.
  bool timed = false;           ///< Whether the results say how fast each run went.
};

/// One combination, and how it went.
struct Run {
  std::string policy;
  std::uint64_t capacity = 0;
  double alpha = 1;
  bool heavy_clients = true;  ///< Whether they were kept.
  bool duplicates = true;
  PeriodLength period = PeriodLength::day;
  ReplayResult outcome;
};

/// Policies vary fastest, then capacities, alphas and filters.
[[nodiscard]] tl::expected<std::vector<Run>, std::string> run_sweep(Trace trace, const Sweep& sweep,
                                                                    const Progress& progress);

[[nodiscard]] Results results_of(const std::vector<Run>& runs, const Sweep& sweep);

}  // namespace tessera::policy::sim
