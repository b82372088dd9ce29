#include <array>

#include "policy/sim/sessions.hpp"
#include "policy/sim/stream_experiments.hpp"

namespace tessera::policy::sim {
namespace {

using streams::Tracking;

enum class Catalogue : std::uint8_t { films, mixed, news };
constexpr std::array kCatalogueNames{"films", "mixed", "news"};

struct Setting {
  std::uint64_t disks = 50;
  double zipf = 1;
  std::uint64_t minutes = 14;
  Catalogue catalogue = Catalogue::films;
  /// Of each disk, beside homes that just hold the catalogue. With 0 there are no homes, and a
  /// disk holds one video.
  double copy_share = 0;
};

/// Unlike `arrivals_to_fill`, allows for heavy streams taking more of a disk than light ones.
double mixed_arrivals(std::size_t disks, const Demands& demands, Seconds length) {
  double gaps = 0;
  for (const auto& demand : demands) gaps += 1 / arrivals_to_fill(disks, {}, {demand}, length);
  return static_cast<double>(demands.size()) / gaps;
}

std::vector<Session> sessions_for(const Experiment& experiment, const Demands& demands,
                                  const Setting& setting) {
  const News news{.share = setting.catalogue == Catalogue::news ? 0.5 : 0};
  const Seconds length = std::chrono::minutes(setting.minutes);
  const Seconds mean_length = length * (1 - news.share) + news.length * news.share;
  const double arrivals = setting.catalogue == Catalogue::mixed
                              ? mixed_arrivals(setting.disks, demands, mean_length)
                              : arrivals_to_fill(setting.disks, {}, demands, mean_length);
  return make_sessions({.seed = experiment.seed,
                        .sessions = experiment.sessions,
                        .arrivals_per_second = arrivals,
                        .videos = 1000,
                        .zipf = setting.zipf,
                        .video_length = length,
                        .varied_lengths = true,
                        .news = news});
}

std::vector<Row> compare(const Experiment& experiment, const Setting& setting) {
  const Demands demands = setting.catalogue == Catalogue::mixed
                              ? mixed_demands(100, experiment.seed)
                              : synthetic_demands(10, experiment.seed);
  const auto sessions = sessions_for(experiment, demands, setting);
  const bool homes = setting.copy_share > 0;
  const double home_bytes = catalogue_bytes(sessions, demands) / static_cast<double>(setting.disks);
  const double room = homes ? home_bytes * setting.copy_share / (1 - setting.copy_share) : 1;
  const streams::ArrayDisk disk{.copy_bytes = static_cast<std::uint64_t>(room)};
  const auto replay = homes ? replay_with_homes : replay_sessions;

  std::vector<Row> rows;
  for (const Tracking tracking :
       {Tracking::none, Tracking::implicit_lru, Tracking::implicit_lfu, Tracking::explicit_rates}) {
    const streams::ArrayOptions options{.disks = std::vector(setting.disks, disk),
                                        .tracking = tracking};
    const auto tally = replay(sessions, demands, options, sessions.size() / 3);
    rows.push_back({{{"copies", std::string(name_of(tracking))},
                     {"disks", setting.disks},
                     {"zipf", setting.zipf},
                     {"minutes", setting.minutes},
                     {"hit_rate", tally.hit_rate()},
                     {"catalogue", kCatalogueNames.at(static_cast<std::size_t>(setting.catalogue))},
                     {"copy_share", setting.copy_share},
                     {"byte_hit_rate", tally.byte_hit_rate()},
                     {"copies_made", std::uint64_t{tally.copies_from_disk}}}});
  }
  return rows;
}

std::vector<Setting> on_10_and_50_disks(Catalogue catalogue, std::initializer_list<double> shares) {
  std::vector<Setting> settings;
  for (const double share : shares) {
    for (const std::uint64_t disks : {10, 50}) {
      settings.push_back({.disks = disks, .catalogue = catalogue, .copy_share = share});
    }
  }
  return settings;
}

}  // namespace

Results compare_trackings(const Experiment& experiment, const Progress& progress) {
  struct Variation {
    std::string_view column;
    const char* title;
    std::vector<Setting> settings;
  };
  using enum Catalogue;
  const std::array sweeps{
      Variation{"disks", "Hit rate by disks", {{10}, {25}, {50}, {100}}},
      Variation{"zipf", "Hit rate by Zipf skew", {{50, 0.5}, {50, 0.75}, {50, 1}, {50, 1.25}}},
      Variation{"minutes",
                "Hit rate by video length",
                {{50, 1, 3}, {50, 1, 14}, {50, 1, 45}, {50, 1, 90}}},
      Variation{"disks", "Mixed bit rates", on_10_and_50_disks(mixed, {0})},
      Variation{"disks", "News", on_10_and_50_disks(news, {0})},
      Variation{"disks", "Films with homes", on_10_and_50_disks(films, {0.05, 0.2})},
      Variation{"disks", "Mixed bit rates with homes", on_10_and_50_disks(mixed, {0.05, 0.2})},
      Variation{"disks", "News with homes", on_10_and_50_disks(news, {0.05, 0.2})}};
  double settings = 0;
  for (const Variation& sweep : sweeps) settings += static_cast<double>(sweep.settings.size());
  Results results;
  double done = 0;
  for (const Variation& sweep : sweeps) {
    std::vector<Row> rows;
    for (const Setting& setting : sweep.settings) {
      progress(done++ / settings);
      for (Row& row : compare(experiment, setting)) rows.push_back(std::move(row));
    }
    results.plots.push_back(
        plot_columns(rows, sweep.title, sweep.column, "hit_rate", {"copies", "copy_share"}));
    results.rows.insert(results.rows.end(), rows.begin(), rows.end());
  }
  return results;
}

}  // namespace tessera::policy::sim
