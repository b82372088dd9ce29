#include "policy/sim/trial.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <numeric>

#include "policy/sim/image_cache.hpp"

namespace tessera::policy::sim {
namespace {

struct Setup {
  std::string name;
  std::string heuristic;  ///< Either may be empty.
  std::string dynamic;
  std::uint64_t capacity = 0;
  double share = 0;

  [[nodiscard]] bool is_mixed() const { return !heuristic.empty() && !dynamic.empty(); }
};

tl::expected<Setup, std::string> parse_policy(const std::string& name) {
  const auto is_among = [](const auto& names, std::string_view one) {
    return std::ranges::find(names, one) != names.end();
  };
  const std::string before = name.substr(0, name.find('+'));
  const std::string after = name.substr(std::min(name.size(), before.size() + 1));
  if (is_among(kHeuristicNames, name)) return Setup{name, name, "", 0, 1};
  if (is_among(policy_names(), name)) return Setup{name, "", name};
  if (is_among(kHeuristicNames, before) && is_among(policy_names(), after)) {
    return Setup{name, before, after};
  }
  return tl::unexpected(
      fmt::format("with --train a policy is one of {}, one of {}, or both as in lgpb-fa+s3fifo; "
                  "not \"{}\"",
                  fmt::join(kHeuristicNames, ", "), fmt::join(policy_names(), ", "), name));
}

/// Gives each request the largest size seen of its image and rung, and drops those without one.
/// Returns the sum of those sizes.
std::uint64_t settle_sizes(std::vector<ImageRequest>& requests) {
  std::map<std::pair<ImageId, RungId>, std::uint64_t> sizes;
  for (const ImageRequest& request : requests) {
    std::uint64_t& size = sizes[{request.image, request.rung}];
    size = std::max(size, request.bytes);
  }
  for (ImageRequest& request : requests) request.bytes = sizes[{request.image, request.rung}];
  std::erase_if(requests, [](const ImageRequest& request) { return request.bytes == 0; });
  std::uint64_t total = 0;
  for (const auto& [size_of, bytes] : sizes) total += bytes;
  return total;
}

Row measure(const Setup& setup, const Ladders& ladders, const Trial& trial,
            std::span<const ImageRequest> training, std::span<const ImageRequest> test) {
  ImageCache cache(ladders, setup.capacity, setup.dynamic, trial.options);
  if (!setup.heuristic.empty()) cache.pin(setup.heuristic, setup.share);
  if (!setup.dynamic.empty()) {
    for (const ImageRequest& request : training) cache.serve(request);
  }
  Tally tally;
  std::array<std::array<double, 2>, 2> hits{};  // By whether logical, and whether from memory.
  std::vector<double> times;
  for (const ImageRequest& request : test) {
    const ImageCache::Served served = cache.serve(request);
    times.push_back(served.ms);
    tally += {.requests = 1, .requested_bytes = request.bytes, .filled_bytes = served.origin_bytes};
    if (served.origin_bytes > 0) {
      tally += {.misses = 1, .miss_bytes = request.bytes};
    } else {
      ++hits.at(served.resized ? 1 : 0).at(served.from_memory ? 1 : 0);
    }
  }
  std::ranges::sort(times);
  const auto count = static_cast<double>(test.size());
  const auto& [physical, logical] = hits;
  return {{{"policy", setup.name},
           {"capacity", Bytes{setup.capacity}},
           {"share", setup.share},
           {"requests", tally.requests},
           {"misses", tally.misses},
           {"miss_bytes", Bytes{tally.miss_bytes}},
           {"efficiency", tally.efficiency(trial.options.alpha)},
           {"filled", tally.share(tally.filled_bytes)},
           {"redirected", 0.0},
           {"mean_ms", std::reduce(times.begin(), times.end()) / count},
           {"p95_ms", times[times.size() * 95 / 100]},
           {"p99_ms", times[times.size() * 99 / 100]},
           {"physical", (physical[0] + physical[1]) / count},
           {"logical", (logical[0] + logical[1]) / count},
           {"physical_memory", physical[1] / count},
           {"physical_disk", physical[0] / count},
           {"logical_memory", logical[1] / count},
           {"logical_disk", logical[0] / count},
           {"origin_bytes", Bytes{tally.filled_bytes / tally.requests}}}};
}

/// Marks, for each mixed policy and capacity, the share that gave the least mean time.
void recommend(const std::vector<Setup>& setups, Results& results) {
  if (std::ranges::none_of(setups, &Setup::is_mixed)) return;
  const auto mean_ms = [&](std::size_t i) { return std::get<double>(results.rows[i]["mean_ms"]); };
  for (std::size_t i = 0; i < setups.size(); ++i) {
    const Setup& setup = setups[i];
    bool best = setup.is_mixed();
    for (std::size_t other = 0; other < setups.size(); ++other) {
      if (setups[other].name != setup.name || setups[other].capacity != setup.capacity) continue;
      best = best && std::pair(mean_ms(i), i) <= std::pair(mean_ms(other), other);
    }
    results.rows[i].cells.emplace_back("recommended", best ? "yes" : "no");
    if (!best) continue;
    results.notes.push_back(fmt::format("For {} with {}, set placement.share to {}.", setup.name,
                                        show(Bytes{setup.capacity}), setup.share));
  }
}

void add_plots(Results& results) {
  for (const auto& [column, title] : {std::pair{"mean_ms", "Mean response time"},
                                      {"p95_ms", "95th percentile"},
                                      {"p99_ms", "99th percentile"},
                                      {"origin_bytes", "Origin bytes a request"},
                                      {"physical_memory", "Physical hits in memory"},
                                      {"physical_disk", "Physical hits on disk"},
                                      {"logical_memory", "Logical hits in memory"},
                                      {"logical_disk", "Logical hits on disk"}}) {
    results.plots.push_back(
        plot_columns(results.rows, title, "capacity", column, {"policy", "share"}));
  }
}

}  // namespace

tl::expected<Results, std::string> run_trial(const Library& library,
                                             std::vector<ImageRequest> requests, const Trial& trial,
                                             const Progress& progress) {
  const std::uint64_t distinct_bytes = settle_sizes(requests);
  if (requests.empty()) return tl::make_unexpected("there are no requests to replay");
  std::vector<Setup> setups;
  for (const Capacity& capacity : trial.capacities) {
    for (const std::string& policy : trial.policies) {
      auto setup = parse_policy(policy);
      if (!setup) return tl::unexpected(setup.error());
      setup->capacity = capacity.in_bytes([&] { return distinct_bytes; });
      for (const double share : setup->is_mixed() ? trial.shares : std::vector{setup->share}) {
        setups.emplace_back(*setup).share = share;
      }
    }
  }

  std::ranges::stable_sort(requests, {}, &ImageRequest::time);
  const Seconds start = requests.front().time;
  const auto split =
      std::ranges::lower_bound(requests, start + trial.training, {}, &ImageRequest::time);
  if (split == requests.end()) {
    return tl::unexpected(fmt::format("--train leaves nothing to test: the trace covers {:.0f}s",
                                      (requests.back().time - start).count()));
  }
  RequestCounts request_counts(start, trial.training);
  std::for_each(requests.begin(), split,
                [&](const ImageRequest& each) { request_counts.add(each); });
  const Ladders ladders(library, request_counts, trial.costs, trial.parent_ratios);

  Results results;
  for (const Setup& setup : setups) {
    progress(static_cast<double>(results.rows.size()) / static_cast<double>(setups.size()));
    results.rows.push_back(
        measure(setup, ladders, trial, {requests.begin(), split}, {split, requests.end()}));
  }
  recommend(setups, results);
  add_plots(results);
  return results;
}

}  // namespace tessera::policy::sim
