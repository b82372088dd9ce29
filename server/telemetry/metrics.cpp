#include "server/telemetry/metrics.hpp"

#include <algorithm>
#include <atomic>
#include <deque>

#include "policy/base/mutex.hpp"
#include "server/telemetry/totals.hpp"

namespace tessera::server::metrics {
namespace {

/// Written by one thread only, so adding needs no locked instruction.
class Cell {
 public:
  void add(auto amount) {
    value_.store(get() + static_cast<std::int64_t>(amount), std::memory_order_relaxed);
  }
  [[nodiscard]] std::int64_t get() const { return value_.load(std::memory_order_relaxed); }

 private:
  std::atomic<std::int64_t> value_ = 0;
};

struct alignas(64) ThreadCells : Cells<Cell> {};

/// The cells of every thread that ever counted. Those are the daemon's few, long-lived ones.
struct Registry {
  Mutex mutex;
  std::deque<ThreadCells> threads GUARDED_BY(mutex);
};

Registry& registry() {
  static Registry instance;
  return instance;
}

ThreadCells& own_cells() {
  thread_local ThreadCells* cells = nullptr;
  if (cells == nullptr) {
    const Lock lock(registry().mutex);
    cells = &registry().threads.emplace_back();
  }
  return *cells;
}

template <std::size_t kSize>
void add_all(std::array<std::int64_t, kSize>& sums, const std::array<Cell, kSize>& cells) {
  for (std::size_t i = 0; i < kSize; ++i) sums[i] += cells[i].get();
}

}  // namespace

void count(Counter counter, std::uint64_t amount) {
  own_cells().counters.at(index(counter)).add(amount);
}

void adjust(Gauge gauge, std::int64_t change) { own_cells().gauges.at(index(gauge)).add(change); }

void observe(Timing timing, std::chrono::nanoseconds duration) {
  auto& histogram = own_cells().timings.at(index(timing));
  const double seconds = std::chrono::duration<double>(duration).count();
  histogram.buckets[std::ranges::lower_bound(kBucketBounds, seconds) - kBucketBounds.begin()].add(
      1);
  histogram.microseconds.add(std::chrono::round<std::chrono::microseconds>(duration).count());
}

void refused(Limit limit) { own_cells().refusals.at(index(limit)).add(1); }

void count(const Report& report, std::chrono::nanoseconds duration) {
  ThreadCells& cells = own_cells();
  cells.requests.at(index(report.outcome)).add(1);
  cells.reasons.at(index(report.reason)).add(1);
  for (std::size_t source = 0; source < report.sent.size(); ++source) {
    cells.sent_bytes[source].add(report.sent[source]);
  }
  observe(Timing::request, duration);
}

std::uint64_t total(Counter counter) { return totals().counters.at(index(counter)); }

Totals totals() {
  Totals sums;
  const Lock lock(registry().mutex);
  for (const ThreadCells& cells : registry().threads) {
    add_all(sums.counters, cells.counters);
    add_all(sums.gauges, cells.gauges);
    add_all(sums.refusals, cells.refusals);
    add_all(sums.requests, cells.requests);
    add_all(sums.reasons, cells.reasons);
    add_all(sums.sent_bytes, cells.sent_bytes);
    for (std::size_t timing = 0; timing < sums.timings.size(); ++timing) {
      add_all(sums.timings[timing].buckets, cells.timings[timing].buckets);
      sums.timings[timing].microseconds += cells.timings[timing].microseconds.get();
    }
  }
  return sums;
}

}  // namespace tessera::server::metrics
