#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cmath>

#include "policy/sim/sessions.hpp"
#include "policy/sim/stream_experiments.hpp"

namespace tessera::policy::sim {
namespace {

constexpr std::array kPolicies{"lru", "ic", "icc", "lef"};
constexpr std::array<std::uint64_t, 5> kMemoryInBlocks{250, 1000, 2000, 4000, 16000};
constexpr std::array<std::uint64_t, 3> kViewersAtOnce{25, 50, 100};
constexpr std::uint64_t kUsualMemory = kMemoryInBlocks[2];
constexpr std::uint64_t kUsualViewers = kViewersAtOnce.back();
constexpr std::uint64_t kBlockBytes = 2 << 20;
constexpr Seconds kBlockLength{8};
/// The cache needed is what leaves the disk this many streams to carry.
constexpr double kDiskStreams = 20;

std::vector<Event> make_events(const Experiment& experiment, bool leavers, std::uint64_t viewers) {
  SessionOptions options{.seed = experiment.seed,
                         .sessions = experiment.sessions,
                         .videos = 100,
                         .early_leavers = leavers};
  const Seconds stay = options.video_length / (leavers ? 4 : 1);
  options.arrivals_per_second = static_cast<double>(viewers) / stay.count();
  const auto sessions = make_sessions(options);
  const auto size = static_cast<std::uint64_t>(options.video_length / kBlockLength) * kBlockBytes;
  std::vector<Event> events;
  for (const auto& [time, client, play] : block_requests(sessions, kBlockLength)) {
    if (time > sessions.back().time && !events.empty()) break;  // The load falls from here on.
    const std::uint64_t first = play.block * kBlockBytes;
    events.push_back({time, play.video, 0, client, size, first, first + kBlockBytes - 1});
  }
  return events;
}

/// Between the sizes that were tried; nothing if even the largest falls short.
std::optional<double> mebibytes_for(double hit_ratio, const std::vector<Row>& by_size) {
  std::pair<double, double> below{0, 0};
  for (const Row& row : by_size) {
    const std::pair<double, double> above{std::get<Bytes>(row["capacity"]).count >> 20,
                                          std::get<double>(row["hit_ratio"])};
    if (above.second >= hit_ratio) {
      return std::lerp(below.first, above.first,
                       (hit_ratio - below.second) / (above.second - below.second));
    }
    below = above;
  }
  return std::nullopt;
}

/// All runs for one kind of session.
class Comparison {
 public:
  explicit Comparison(bool leavers) : sessions_(leavers ? "early leavers" : "whole") {
    for (const char* const policy : kPolicies) {
      needed_.series.push_back({policy});
      traffic_.series.push_back({policy});
    }
  }

  void run(std::size_t policy, std::uint64_t viewers, const std::vector<Event>& events) {
    std::vector<Row> by_size;
    for (const std::uint64_t blocks : kMemoryInBlocks) {
      const auto cache = make_policy(kPolicies.at(policy), {.capacity = blocks * kBlockBytes});
      const ReplayResult outcome =
          replay(*cache, {events, kBlockBytes, events.size() / 3}, PeriodLength::minute);
      by_size.push_back({{{"policy", kPolicies.at(policy)},
                          {"sessions", sessions_},
                          {"viewers", viewers},
                          {"capacity", Bytes{blocks * kBlockBytes}},
                          {"requests", outcome.total.requests},
                          {"hit_ratio", outcome.total.hit_ratio()}}});
      if (viewers != kUsualViewers) continue;
      usual_.push_back(by_size.back());
      if (blocks != kUsualMemory) continue;
      // The first and the last minute are not whole.
      for (std::size_t i = 1; i + 1 < outcome.periods.size(); ++i) {
        const auto& [start, tally] = outcome.periods[i];
        traffic_.series[policy].points.emplace_back(
            start.count() / 60, static_cast<double>(tally.miss_bytes >> 20) / 60);
      }
    }
    const auto load = static_cast<double>(viewers);
    if (const auto size = mebibytes_for(1 - kDiskStreams / load, by_size)) {
      needed_.series[policy].points.emplace_back(load, *size);
    }
    rows_.insert(rows_.end(), by_size.begin(), by_size.end());
  }

  void add_to(Results& results) const {
    results.rows.insert(results.rows.end(), rows_.begin(), rows_.end());
    const Plot hits =
        plot_columns(usual_, "Hit ratio by memory size", "capacity", "hit_ratio", {"policy"});
    for (Plot plot : {hits, needed_, traffic_}) {
      plot.title += fmt::format(" ({})", sessions_);
      results.plots.push_back(std::move(plot));
    }
  }

 private:
  std::string sessions_;
  std::vector<Row> rows_;
  std::vector<Row> usual_;
  Plot needed_{"Cache needed by sessions", "viewers at once",
               fmt::format("MiB that leave the disk {} streams", kDiskStreams)};
  Plot traffic_{"Disk traffic over time", "minute", "MiB a second"};
};

}  // namespace

Results compare_memory_policies(const Experiment& experiment, const Progress& progress) {
  Results results;
  double done = 0;
  for (const bool leavers : {false, true}) {
    Comparison comparison(leavers);
    for (const std::uint64_t viewers : kViewersAtOnce) {
      const std::vector<Event> events = make_events(experiment, leavers, viewers);
      for (std::size_t policy = 0; policy < kPolicies.size(); ++policy) {
        progress(done++ / (2 * kViewersAtOnce.size() * kPolicies.size()));
        comparison.run(policy, viewers, events);
      }
    }
    comparison.add_to(results);
  }
  return results;
}

}  // namespace tessera::policy::sim
