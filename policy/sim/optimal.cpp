#include "policy/sim/optimal.hpp"

#include <fmt/core.h>

#include <ClpSimplex.hpp>
#include <cmath>
#include <map>
#include <optional>

#include "policy/core/costs.hpp"

namespace tessera::policy::sim {
namespace {

constexpr std::uint64_t kMostChunkRequests = 30'000;
constexpr int kNoVariable = -1;

/// A minimisation over variables that are at least 0.
class LinearProgram {
 public:
  struct Term {
    int variable;
    double factor;
  };

  int add_variable(double upper, double cost) {
    upper_.push_back(upper);
    costs_.push_back(cost);
    return static_cast<int>(costs_.size()) - 1;
  }

  /// The terms must add up to `limit` or less. Those of `kNoVariable` are left out.
  void at_most(double limit, const std::vector<Term>& terms) {
    for (const auto& [variable, factor] : terms) {
      if (variable == kNoVariable) continue;
      rows_.push_back(static_cast<int>(limits_.size()));
      columns_.push_back(variable);
      factors_.push_back(factor);
    }
    limits_.push_back(limit);
  }

  /// The value of each variable, or nothing if the solver gives up.
  [[nodiscard]] std::vector<double> solve() const {
    CoinPackedMatrix matrix(true, rows_.data(), columns_.data(), factors_.data(),
                            static_cast<CoinBigIndex>(factors_.size()));
    matrix.setDimensions(static_cast<int>(limits_.size()), static_cast<int>(costs_.size()));
    ClpSimplex model;
    model.setLogLevel(0);
    model.loadProblem(matrix, nullptr, upper_.data(), costs_.data(), nullptr, limits_.data());
    model.initialSolve();
    if (!model.isProvenOptimal()) return {};
    return {model.getColSolution(), model.getColSolution() + costs_.size()};
  }

 private:
  std::vector<double> upper_;
  std::vector<double> costs_;
  std::vector<double> limits_;
  std::vector<int> rows_;
  std::vector<int> columns_;
  std::vector<double> factors_;
};

/// Each request has a variable for how far it is served, and each of its chunks one for how much
/// is filled and one for how much is kept until the chunk's next request. A running total of what
/// is kept makes the capacity one short row a request.
class CacheProgram {
 public:
  CacheProgram(const Options& options, const Workload& workload)
      : workload_(workload), costs_(options.alpha) {
    for (const Event& event : workload.events) {
      for (const Chunk& chunk : workload.request(event, chunks_).chunks) {
        ChunkState& state = states_[{event.object, chunk.part}];
        ++state.requests_left;
        state.bytes = std::min(state.bytes, chunk.bytes);
        unit_ = std::max(unit_, static_cast<double>(chunk.bytes));
      }
    }
    capacity_ = units(options.capacity);
    for (std::size_t i = 0; i < workload.events.size(); ++i) {
      add_request(workload.events[i], i >= workload.warmup);
    }
  }

  [[nodiscard]] std::optional<Tally> solve() {
    const std::vector<double> values = program_.solve();
    if (values.empty()) return std::nullopt;
    Tally tally;
    double misses = 0;
    double missed = 0;
    double filled = 0;
    double redirected = 0;
    auto fill = counted_fills_.begin();
    auto served = counted_serves_.begin();
    for (const Event& event : workload_.events.subspan(workload_.warmup)) {
      const double declined = 1 - values[*served++];
      const auto bytes = static_cast<double>(event.bytes());
      double most_filled = 0;
      double filled_here = 0;
      for (const Chunk& chunk : workload_.request(event, chunks_).chunks) {
        most_filled = std::max(most_filled, values[*fill]);
        filled_here += values[*fill++] * static_cast<double>(chunk.bytes);
      }
      tally += {.requests = 1, .requested_bytes = event.bytes()};
      misses += std::min(1.0, declined + most_filled);
      missed += std::min(bytes, declined * bytes + filled_here);
      filled += filled_here;
      redirected += declined * bytes;
    }
    const auto whole = [](double amount) {
      return static_cast<std::uint64_t>(std::llround(std::max(amount, 0.0)));
    };
    return tally += {0, whole(misses), 0, whole(missed), whole(filled), whole(redirected)};
  }

 private:
  struct ChunkState {
    std::size_t requests_left = 0;
    /// The least seen, so that the bound holds where an object changes size.
    std::uint64_t bytes = std::numeric_limits<std::uint64_t>::max();
    int kept = kNoVariable;
  };

  [[nodiscard]] double units(std::uint64_t bytes) const {
    return static_cast<double>(bytes) / unit_;
  }

  void add_request(const Event& event, bool counted) {
    const int served =
        program_.add_variable(1, counted ? -costs_.redirect * units(event.bytes()) : 0);
    if (counted) counted_serves_.push_back(served);
    const int held_after = program_.add_variable(capacity_, 0);
    std::vector<LinearProgram::Term> needed{{held_, 1}};
    std::vector<LinearProgram::Term> carried{{held_, 1}, {held_after, -1}};
    for (const Chunk& chunk : workload_.request(event, chunks_).chunks) {
      ChunkState& state = states_[{event.object, chunk.part}];
      const int fill = program_.add_variable(1, counted ? costs_.fill * units(chunk.bytes) : 0);
      if (counted) counted_fills_.push_back(fill);
      const int keep = --state.requests_left > 0 ? program_.add_variable(1, 0) : kNoVariable;
      program_.at_most(0, {{served, 1}, {state.kept, -1}, {fill, -1}});
      if (keep != kNoVariable) program_.at_most(0, {{keep, 1}, {state.kept, -1}, {fill, -1}});
      needed.push_back({fill, units(state.bytes)});
      carried.push_back({state.kept, -units(state.bytes)});
      carried.push_back({keep, units(state.bytes)});
      state.kept = keep;
    }
    program_.at_most(capacity_, needed);
    program_.at_most(0, carried);
    held_ = held_after;
  }

  const Workload& workload_;
  Costs costs_;
  double unit_ = 1;  ///< Bytes; the largest chunk, which keeps the factors near 1.
  double capacity_ = 0;
  std::vector<Chunk> chunks_;
  std::map<ChunkId, ChunkState> states_;
  LinearProgram program_;
  int held_ = kNoVariable;
  std::vector<int> counted_serves_;
  std::vector<int> counted_fills_;
};

}  // namespace

tl::expected<ReplayResult, std::string> solve_optimal(const Options& options,
                                                      const Workload& workload) {
  const auto began = std::chrono::steady_clock::now();
  ReplayResult outcome;
  std::vector<Chunk> chunks;
  for (const Event& event : workload.events) {
    outcome.chunk_decisions += workload.request(event, chunks).chunks.size();
  }
  if (outcome.chunk_decisions > kMostChunkRequests) {
    return tl::unexpected(fmt::format(
        "the trace is too large for optimal: it asks for {} chunks and the limit is {}; add "
        "--downsample, or lower --sample-objects",
        outcome.chunk_decisions, kMostChunkRequests));
  }
  const auto total = CacheProgram(options, workload).solve();
  if (!total) return tl::make_unexpected("the solver found no optimum for this trace");
  outcome.total = *total;
  outcome.elapsed = std::chrono::steady_clock::now() - began;
  return outcome;
}

}  // namespace tessera::policy::sim
