#pragma once

#include <functional>
#include <span>
#include <string>
#include <vector>

#include "policy/base/progress.hpp"
#include "policy/core/fill_budget.hpp"
#include "policy/logs/trace.hpp"

namespace tessera::policy::sim {

/// Events as a cache sees them.
struct Workload {
  std::span<const Event> events;
  std::uint64_t chunk_bytes = 0;  ///< 0 keeps objects whole.
  std::size_t warmup = 0;         ///< This many events are left uncounted.

  /// The request that `event` makes, whose chunks live in `chunks`.
  [[nodiscard]] Request request(const Event& event, std::vector<Chunk>& chunks) const;
};

/// What became of some requests. Chunks are filled whole; the other amounts are of bytes asked for.
struct Tally {
  std::uint64_t requests = 0;
  std::uint64_t misses = 0;  ///< Requests with a chunk missing, whether filled or declined.
  std::uint64_t requested_bytes = 0;
  std::uint64_t miss_bytes = 0;
  std::uint64_t filled_bytes = 0;
  std::uint64_t redirected_bytes = 0;

  Tally& operator+=(const Tally& other);
  [[nodiscard]] double hit_ratio() const;
  [[nodiscard]] double efficiency(double alpha) const;
  /// `bytes` over the requested bytes.
  [[nodiscard]] double share(std::uint64_t bytes) const;
};

enum class PeriodLength { minute, hour, day, month };

struct Period {
  Seconds start{};
  Tally tally;
};

/// In UTC: "2008-12", "2008-12-03" or "2008-12-03 12:00".
[[nodiscard]] std::string period_name(Seconds start, PeriodLength length);

struct ReplayResult {
  Tally total;
  std::vector<Period> periods;  ///< Only periods with a counted request.
  std::uint64_t chunk_decisions = 0;
  Seconds elapsed{};
};

[[nodiscard]] ReplayResult replay(Policy& policy, const Workload& workload,
                                  PeriodLength period = PeriodLength::month,
                                  const Progress& progress = {},
                                  std::optional<FillBudget> budget = {});

}  // namespace tessera::policy::sim
