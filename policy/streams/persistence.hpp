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
  /// A viewer's arrival at a block, and how many blocks are read ahead of it there.
  struct Stake {
    unsigned run = 0;
    unsigned blocks = 0;
  };

  /// How many blocks, up to `most`, are worth reading ahead of a viewer at `run`.
  [[nodiscard]] unsigned blocks_ahead(unsigned run, unsigned most) const;

  /// Notes a viewer that has more to play, and for which `blocks_ahead` is read.
  [[nodiscard]] Stake note_arrival(unsigned run, unsigned most);
  void note_going_on(Stake stake);

  /// Halves the weight of what has been seen.
  void age();

 private:
  static constexpr unsigned kLongestRun = 64;  ///< Longer ones are counted with this.

  struct Counts {
    std::atomic<std::uint64_t> arrived = 0;
    std::atomic<std::uint64_t> went_on = 0;
  };

  Counts& slot(unsigned run) { return counts_[run < kLongestRun ? run : kLongestRun]; }
  [[nodiscard]] double chance(unsigned run) const;

  std::array<Counts, kLongestRun + 1> counts_;
  std::atomic<std::int64_t> played_ = 0;
  std::atomic<std::int64_t> at_stake_ = 0;  ///< Blocks read ahead of those who have not gone on.
};

}  // namespace tessera::policy::streams
