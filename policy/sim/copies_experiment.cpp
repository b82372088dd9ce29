#include <array>

#include "policy/sim/sessions.hpp"
#include "policy/sim/stream_experiments.hpp"

namespace tessera::policy::sim {
namespace {

using streams::Tracking;

struct Setting {
  std::uint64_t disks = 50;
  double zipf = 1;
  std::uint64_t minutes = 14;
};

std::vector<Row> compare(const Experiment& experiment, const Demands& demands,
                         const Setting& setting) {
  const Seconds length = std::chrono::minutes(setting.minutes);
  const auto sessions =
      make_sessions({.seed = experiment.seed,
                     .sessions = experiment.sessions,
                     .arrivals_per_second = arrivals_to_fill(setting.disks, {}, demands, length),
                     .videos = 1000,
                     .zipf = setting.zipf,
                     .video_length = length,
                     .varied_lengths = true});
  std::vector<Row> rows;
  for (const Tracking tracking :
       {Tracking::none, Tracking::implicit_lru, Tracking::implicit_lfu, Tracking::explicit_rates}) {
    const streams::ArrayOptions options{
        .disks = std::vector(setting.disks, streams::ArrayDisk{.copy_bytes = 1}),
        .tracking = tracking};
    const auto tally = replay_sessions(sessions, demands, options, sessions.size() / 3);
    rows.push_back({{{"copies", std::string(name_of(tracking))},
                     {"disks", setting.disks},
                     {"zipf", setting.zipf},
                     {"minutes", setting.minutes},
                     {"hit_rate", tally.hit_rate()}}});
  }
  return rows;
}

}  // namespace

Results compare_trackings(const Experiment& experiment, const Progress& progress) {
  struct Variation {
    std::string_view column;
    const char* title;
    std::array<Setting, 4> settings;
  };
  const std::array sweeps{
      Variation{"disks", "Hit rate by disks", {{{10}, {25}, {50}, {100}}}},
      Variation{"zipf", "Hit rate by Zipf skew", {{{50, 0.5}, {50, 0.75}, {50, 1}, {50, 1.25}}}},
      Variation{"minutes",
                "Hit rate by video length",
                {{{50, 1, 3}, {50, 1, 14}, {50, 1, 45}, {50, 1, 90}}}}};
  const Demands demands = synthetic_demands(10, experiment.seed);
  Results results;
  double done = 0;
  for (const Variation& sweep : sweeps) {
    std::vector<Row> rows;
    for (const Setting& setting : sweep.settings) {
      progress(done++ / static_cast<double>(sweeps.size() * sweep.settings.size()));
      for (Row& row : compare(experiment, demands, setting)) rows.push_back(std::move(row));
    }
    results.plots.push_back(plot_columns(rows, sweep.title, sweep.column, "hit_rate", {"copies"}));
    results.rows.insert(results.rows.end(), rows.begin(), rows.end());
  }
  return results;
}

}  // namespace tessera::policy::sim
