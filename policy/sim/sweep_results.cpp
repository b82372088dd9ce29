// The rows and plots of a sweep.

#include <cmath>

#include "policy/sim/sweep.hpp"

namespace tessera::policy::sim {
namespace {

/// The deviation of the hit ratio from period to period.
double deviation(const std::vector<Period>& periods) {
  if (periods.size() < 2) return 0;
  const auto count = static_cast<double>(periods.size());
  double mean = 0;
  for (const Period& period : periods) mean += period.tally.hit_ratio() / count;
  double squares = 0;
  for (const Period& period : periods) squares += std::pow(period.tally.hit_ratio() - mean, 2);
  return std::sqrt(squares / (count - 1));
}

void add_tally(Row& row, const Tally& tally, double alpha, double deviation) {
  row.cells.insert(row.cells.end(), {{"requests", tally.requests},
                                     {"misses", tally.misses},
                                     {"miss_bytes", Bytes{tally.miss_bytes}},
                                     {"hit_ratio", tally.hit_ratio()},
                                     {"deviation", deviation},
                                     {"efficiency", tally.efficiency(alpha)},
                                     {"filled", tally.share(tally.filled_bytes)},
                                     {"redirected", tally.share(tally.redirected_bytes)}});
}

Row row_of(const Run& run, const Sweep& sweep) {
  Row row{{{"policy", run.policy}, {"capacity", Bytes{run.capacity}}, {"alpha", run.alpha}}};
  const auto add_filter = [&](std::string_view name, Filter filter, bool kept) {
    if (filter != Filter::keep) row.cells.emplace_back(name, kept ? "kept" : "dropped");
  };
  add_filter("heavy_clients", sweep.heavy_clients, run.heavy_clients);
  add_filter("duplicates", sweep.duplicates, run.duplicates);
  add_tally(row, run.outcome.total, run.alpha, deviation(run.outcome.periods));
  if (sweep.timed) {
    row.cells.emplace_back("chunk_decisions", run.outcome.chunk_decisions);
    row.cells.emplace_back("seconds", run.outcome.elapsed.count());
  }
  if (!sweep.period) return row;
  for (const Period& period : run.outcome.periods) {
    Row& part = row.periods.emplace_back(Row{{{"period", period_name(period.start, run.period)}}});
    add_tally(part, period.tally, run.alpha, 0);
  }
  return row;
}

}  // namespace

Results results_of(const std::vector<Run>& runs, const Sweep& sweep) {
  Results results;
  auto& rows = results.rows;
  for (const Run& run : runs) rows.push_back(row_of(run, sweep));
  const auto naming = [](std::vector<std::string_view> columns) {
    columns.insert(columns.begin(), "policy");
    columns.insert(columns.end(), {"heavy_clients", "duplicates"});
    return columns;
  };
  Plot by_alpha =
      plot_columns(rows, "Efficiency by alpha", "alpha", "efficiency", naming({"capacity"}));
  by_alpha.x_axis = Plot::Axis::logarithmic;
  Plot hits{"Hit ratio over time", "time (UTC)", "hit_ratio", Plot::Axis::time};
  Plot misses{"Traffic to the tier behind, over time", "time (UTC)", "MiB missed in a period",
              Plot::Axis::time};
  for (std::size_t i = 0; i < runs.size(); ++i) {
    if (runs[i].outcome.periods.empty()) continue;
    const std::string name = name_among(rows[i], rows, naming({"capacity", "alpha"}));
    hits.series.push_back({name});
    misses.series.push_back({name});
    for (const auto& [start, tally] : runs[i].outcome.periods) {
      hits.series.back().points.emplace_back(start.count(), tally.hit_ratio());
      misses.series.back().points.emplace_back(start.count(), tally.miss_bytes >> 20);
    }
  }
  results.plots = {
      by_alpha,
      plot_columns(rows, "Efficiency by capacity", "capacity", "efficiency", naming({"alpha"})),
      plot_columns(rows, "Fill against redirect", "filled", "redirected", naming({"capacity"})),
      plot_columns(rows, "Hit ratio by capacity", "capacity", "hit_ratio", naming({"alpha"})),
      hits,
      misses};
  return results;
}

}  // namespace tessera::policy::sim
