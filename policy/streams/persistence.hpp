#pragma once

#include <array>
#include <atomic>
#include <cstdint>

namespace tessera::policy::streams {

/// The measured chance that a viewer goes on, by its *run*: the requests in a row by which it has
/// played on. From that follows how far ahead of it may be read, for at most a twentieth in vain.
/// Thread-safe.
///
/// A viewer counts as having left until it goes on. That it has left is known only after a timeout,
/// by when much could have been read in vain.
class Persistence {
 public:
  /// A viewer is at `run`, and there is more to play.
  void note_arrival(unsigned run) { ++slot(run).arrived; }
  /// One that had arrived at `run` has gone on.
  void note_going_on(unsigned run) { ++slot(run).went_on; }

  /// How many blocks, up to `most`, to read ahead of a viewer that has just arrived at `run`.
  [[nodiscard]] unsigned blocks_ahead(unsigned run, unsigned most) const;

  /// Halves the weight of what has been seen.
  void age();

 private:
  static constexpr unsigned kLongestRun = 64;  ///< Longer ones are counted with this.

  struct Counts {
    std::atomic<std::uint64_t> arrived = 0;
    std::atomic<std::uint64_t> went_on = 0;
  };

  Counts& slot(unsigned run) { return counts_[run < kLongestRun ? run : kLongestRun]; }
  /// Leaves out `pending` arrivals, which are known not to have been decided.
  [[nodiscard]] double chance(unsigned run, unsigned pending) const;

  std::array<Counts, kLongestRun + 1> counts_;
};

}  // namespace tessera::policy::streams
