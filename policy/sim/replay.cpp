#include "policy/sim/replay.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "policy/core/costs.hpp"
#include "policy/core/play.hpp"

namespace tessera::policy::sim {
namespace {

namespace chrono = std::chrono;

/// Keeps the parts of variants apart from the numbers of chunks.
constexpr std::uint64_t kVariantBit = std::uint64_t{1} << 63;
constexpr std::size_t kEventsPerProgress = 16384;
constexpr Seconds kBudgetInterval{10};

chrono::year_month_day date_of(Seconds time) {
  return chrono::sys_days(chrono::floor<chrono::days>(time));
}

Seconds period_start(Seconds time, PeriodLength length) {
  if (length == PeriodLength::minute) return chrono::floor<chrono::minutes>(time);
  if (length == PeriodLength::hour) return chrono::floor<chrono::hours>(time);
  if (length == PeriodLength::day) return chrono::floor<chrono::days>(time);
  const auto date = date_of(time);
  return chrono::sys_days(date.year() / date.month() / 1).time_since_epoch();
}

Tally serve(Policy& policy, const Event& event, const Request& request, std::uint64_t chunk_bytes,
            std::vector<ChunkId>& evicted) {
  Tally tally{.requests = 1, .requested_bytes = event.bytes()};
  const auto count = [&](const Chunk& chunk, bool held, bool served) {
    if (held) return;
    const std::uint64_t start = event.variant != 0 ? 0 : chunk.part * chunk_bytes;
    tally.misses = 1;
    tally.miss_bytes +=
        std::min(event.last + 1, start + chunk.bytes) - std::max(event.first, start);
    if (served) tally.filled_bytes += chunk.bytes;  // Fetched whether or not it is then kept.
  };
  if (!play_request(policy, request, evicted, count)) tally.redirected_bytes = event.bytes();
  return tally;
}

}  // namespace

Request Workload::request(const Event& event, std::vector<Chunk>& chunks) const {
  chunks.clear();
  if (event.variant != 0) {
    chunks.push_back({event.variant | kVariantBit, event.size});
  } else if (chunk_bytes == 0) {
    chunks.push_back({0, event.size});
  } else {
    for (auto part = event.first / chunk_bytes; part <= event.last / chunk_bytes; ++part) {
      chunks.push_back({part, std::min(chunk_bytes, event.size - part * chunk_bytes)});
    }
  }
  const bool is_video = event.variant == 0 && chunk_bytes != 0 && event.size > chunk_bytes;
  const PlayPosition play{is_video ? event.object : 0, chunks.front().part};
  return {event.time, event.object, chunks, event.client, play};
}

Tally& Tally::operator+=(const Tally& other) {
  requests += other.requests;
  misses += other.misses;
  requested_bytes += other.requested_bytes;
  miss_bytes += other.miss_bytes;
  filled_bytes += other.filled_bytes;
  redirected_bytes += other.redirected_bytes;
  return *this;
}

double Tally::hit_ratio() const {
  return requests == 0 ? 0 : 1 - static_cast<double>(misses) / static_cast<double>(requests);
}

double Tally::efficiency(double alpha) const {
  return policy::efficiency(alpha, static_cast<double>(requested_bytes),
                            static_cast<double>(filled_bytes),
                            static_cast<double>(redirected_bytes));
}

double Tally::share(std::uint64_t bytes) const {
  return requests == 0 ? 0 : static_cast<double>(bytes) / static_cast<double>(requested_bytes);
}

std::string period_name(Seconds start, PeriodLength length) {
  const auto date = date_of(start);
  std::string name = fmt::format("{:04}-{:02}", int{date.year()}, unsigned{date.month()});
  if (length != PeriodLength::month) name += fmt::format("-{:02}", unsigned{date.day()});
  if (length < PeriodLength::day) {
    const auto time = chrono::floor<chrono::minutes>(start - chrono::floor<chrono::days>(start));
    name += fmt::format(" {:02}:{:02}", time.count() / 60, time.count() % 60);
  }
  return name;
}

ReplayResult replay(Policy& policy, const Workload& workload, PeriodLength period,
                    const Progress& progress, std::optional<FillBudget> budget) {
  const auto began = chrono::steady_clock::now();
  ReplayResult outcome;
  std::vector<Chunk> chunks;
  std::vector<ChunkId> evicted;
  Seconds adjusted_at = workload.events.front().time;
  std::uint64_t filled_since = 0;
  for (std::size_t i = 0; i < workload.events.size(); ++i) {
    if (progress && i % kEventsPerProgress == 0) {
      progress(static_cast<double>(i) / static_cast<double>(workload.events.size()));
    }
    const Event& event = workload.events[i];
    const Request request = workload.request(event, chunks);
    const Tally tally = serve(policy, event, request, workload.chunk_bytes, evicted);
    outcome.chunk_decisions += chunks.size();
    filled_since += tally.filled_bytes;
    if (budget && event.time - adjusted_at >= kBudgetInterval) {
      policy.set_alpha(budget->update(std::exchange(filled_since, 0), event.time - adjusted_at));
      adjusted_at = event.time;
    }
    if (i < workload.warmup) continue;
    const Seconds start = period_start(event.time, period);
    if (outcome.periods.empty() || outcome.periods.back().start != start) {
      outcome.periods.push_back({start, {}});
    }
    outcome.periods.back().tally += tally;
    outcome.total += tally;
  }
  outcome.elapsed = chrono::steady_clock::now() - began;
  return outcome;
}

}  // namespace tessera::policy::sim
