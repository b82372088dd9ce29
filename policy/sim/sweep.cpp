#include "policy/sim/sweep.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "policy/core/slots.hpp"
#include "policy/sim/optimal.hpp"
#include "policy/sim/psychic.hpp"

namespace tessera::policy::sim {
namespace {

constexpr std::uint64_t kDefaultChunkBytes = 2 << 20;

/// The values of "kept" that a filter asks for.
std::vector<bool> choices(Filter filter) {
  if (filter == Filter::both) return {true, false};
  return std::vector<bool>(1, filter == Filter::keep);
}

PeriodLength suitable_period(Seconds span) {
  if (span < std::chrono::hours(6)) return PeriodLength::minute;
  if (span < std::chrono::days(4)) return PeriodLength::hour;
  return span < std::chrono::days(180) ? PeriodLength::day : PeriodLength::month;
}

std::uint64_t distinct_bytes(const Workload& workload) {
  SlotIndex seen;
  std::vector<Chunk> chunks;
  std::uint64_t distinct = 0;
  for (const Event& event : workload.events) {
    for (const Chunk& chunk : workload.request(event, chunks).chunks) {
      if (seen.find({event.object, chunk.part}) != kNoSlot) continue;
      seen.add({event.object, chunk.part});
      distinct += chunk.bytes;
    }
  }
  return distinct;
}

std::vector<Run> plan_runs(const Sweep& sweep, const Workload& workload) {
  const PeriodLength period = sweep.period.value_or(
      suitable_period(workload.events.back().time - workload.events.front().time));
  std::vector<Run> runs;
  for (const bool heavy_clients : choices(sweep.heavy_clients)) {
    for (const bool duplicates : choices(sweep.duplicates)) {
      for (const double alpha : sweep.alphas) {
        for (const Capacity& capacity : sweep.capacities) {
          const std::uint64_t bytes = capacity.in_bytes([&] { return distinct_bytes(workload); });
          for (const std::string& policy : sweep.policies) {
            runs.push_back({policy, bytes, alpha, heavy_clients, duplicates, period});
          }
        }
      }
    }
  }
  return runs;
}

tl::expected<ReplayResult, std::string> perform(const Run& run, const Sweep& sweep,
                                                Workload workload, const Progress& progress) {
  std::vector<Event> filtered;
  if (!run.heavy_clients || !run.duplicates) {
    filtered.assign(workload.events.begin(), workload.events.end());
    if (!run.heavy_clients) drop_heavy_clients(filtered, sweep.heavy_above);
    if (!run.duplicates) drop_duplicates(filtered, sweep.duplicate_window);
    if (filtered.empty()) return tl::make_unexpected("every client is heavy; raise --heavy-above");
    workload.events = filtered;
  }
  workload.warmup =
      static_cast<std::size_t>(sweep.warmup * static_cast<double>(workload.events.size()));

  Options options = sweep.options;
  options.capacity = run.capacity;
  options.alpha = run.alpha;
  if (run.policy == "optimal") return solve_optimal(options, workload);
  const auto policy =
      run.policy == "psychic" ? make_psychic(options, workload) : make_policy(run.policy, options);

  std::optional<FillBudget> budget;
  if (sweep.fill_rate > 0) {
    budget.emplace(run.alpha, sweep.alpha_range, static_cast<double>(sweep.fill_rate));
  }
  return replay(*policy, workload, run.period, progress, budget);
}

std::vector<std::string> simulated_policy_names() {
  const auto online = policy_names();
  std::vector<std::string> names(online.begin(), online.end());
  names.insert(names.end(), {"psychic", "optimal"});
  return names;
}

}  // namespace

tl::expected<std::vector<Run>, std::string> run_sweep(Trace trace, const Sweep& sweep,
                                                      const Progress& progress) {
  const auto names = simulated_policy_names();
  for (const std::string& policy : sweep.policies) {
    if (std::ranges::find(names, policy) != names.end()) continue;
    return tl::unexpected(
        fmt::format("\"{}\" is none of the policies {}; the placement heuristics need --train",
                    policy, fmt::join(names, ", ")));
  }
  if (sweep.sample) downsample(trace.events, *sweep.sample);
  if (trace.events.empty()) return tl::make_unexpected("down-sampling leaves no requests");
  const bool filters = sweep.heavy_clients != Filter::keep || sweep.duplicates != Filter::keep;
  if (filters && std::ranges::none_of(trace.events, &Event::client)) {
    return tl::make_unexpected("heavy clients and duplicates need a trace with a client column");
  }
  const Workload workload{
      trace.events, sweep.chunk_bytes.value_or(trace.scan.whole_objects ? 0 : kDefaultChunkBytes)};
  std::vector<Run> runs = plan_runs(sweep, workload);
  double done = 0;
  for (Run& run : runs) {
    auto outcome = perform(run, sweep, workload, [&](double share) {
      progress((done + share) / static_cast<double>(runs.size()));
    });
    if (!outcome) return tl::unexpected(outcome.error());
    run.outcome = std::move(*outcome);
    ++done;
  }
  return runs;
}

}  // namespace tessera::policy::sim
