#pragma once

#include <cstdint>
#include <list>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <tuple>
#include <vector>

#include "policy/policy.hpp"

namespace tessera::policy::streams {

/// One playback of one video.
struct Viewer {
  std::uint64_t id = 0;  ///< Never 0 and never reused. A seek keeps it.
  std::uint64_t client = 0;
  PlayPosition play;  ///< The last block asked for.
  double rate = 0;    ///< Blocks a second, lately; 0 until it has advanced.
  Seconds last_seen{};
};

enum class Move : std::uint8_t {
  started,
  advanced,
  repeated,  ///< The same block again, or an earlier one that is reported late.
  sought,
  split,  ///< Under way already, but so far taken for another viewer behind the same address.
};

struct Sighting {
  Viewer viewer;  ///< After the request.
  Move move = Move::started;
  std::uint64_t previous_block = 0;  ///< Meaningless for a new id: `started` or `split`.
};

/// Whether a request may leave a trail, or be taken for a second viewer on one.
enum class Trails : std::uint8_t { followed, ignored };

struct ViewerLimits {
  std::size_t most = 65536;  ///< Beyond it the longest silent is dropped. About 170 bytes each.
  Seconds timeout{60};       ///< This much silence is a departure.
};

/// Recognises playbacks in a series of block requests, in O(log n) each.
///
/// A request continues the client's viewer that stands at most a few blocks before it. Any other
/// request is a seek by the client's nearest viewer of that video, which leaves a *trail* where
/// it stood. If play goes on from a trail too, there were two viewers behind the address. Two that
/// stay within a block of each other count as one.
class Viewers {
 public:
  explicit Viewers(ViewerLimits limits = {}) : limits_(limits) {}

  /// Notes a request for `blocks` consecutive blocks from `first`, and appends to `departed` the
  /// viewers that timed out or made room.
  Sighting see(Seconds now, std::uint64_t client, PlayPosition first, std::uint64_t blocks,
               std::vector<Viewer>& departed, Trails trails = Trails::followed);

  /// Adds a viewer, wherever the client's others are.
  Viewer start(Seconds now, std::uint64_t client, PlayPosition at);

  /// Moves a viewer, as it was last given and which has not departed, to `block`.
  Viewer move(Seconds now, const Viewer& viewer, std::uint64_t block);

  /// Appends to `departed` the viewers that timed out.
  void expire(Seconds now, std::vector<Viewer>& departed);

  [[nodiscard]] std::size_t size() const { return viewers_.size(); }

 private:
  struct Track {
    Viewer viewer;
    double recent_blocks = 0;  ///< Decaying sums, whose ratio is the rate.
    Seconds recent_time{};
    Seconds arrived{};  ///< At its present block.
  };

  /// Tracks by how long they have been silent, and by client, video and block.
  class Tracks {
   public:
    using Handle = std::list<Track>::iterator;

    void add(const Track& track);
    Track take(Handle handle);
    Track take(const Viewer& viewer) { return take(by_place_.at(key_of(viewer))); }
    /// The client's track at the highest block in `[low, at.block]`.
    [[nodiscard]] std::optional<Handle> behind(std::uint64_t client, PlayPosition at,
                                               std::uint64_t low) const;
    /// The client's track at the lowest block after `at`.
    [[nodiscard]] std::optional<Handle> ahead(std::uint64_t client, PlayPosition at) const;
    /// Removes the longest silent, if it was last seen before `seen` or there are over `most`.
    std::optional<Viewer> take_stale(Seconds seen, std::size_t most);
    [[nodiscard]] std::size_t size() const { return by_silence_.size(); }

   private:
    using Key = std::tuple<std::uint64_t, std::uint64_t, std::uint64_t, std::uint64_t>;
    static Key key_of(const Viewer& viewer);

    std::list<Track> by_silence_;
    std::map<Key, Handle> by_place_;
  };

  /// Takes out the track that a request belongs to, or makes one.
  std::pair<Track, Move> identify(Seconds now, std::uint64_t client, PlayPosition at,
                                  Trails trails);

  ViewerLimits limits_;
  Tracks viewers_;
  Tracks trails_;  ///< Bounded like the viewers.
  std::uint64_t last_id_ = 0;
};

/// A guess, for want of a playlist, at where the segment at `path`, which has no query, lies. Its
/// block is the last run of digits (at most 18) in the file's name before the extension; the rest
/// of the path, with `site`, names the video. Empty if there is no such number. The caller judges
/// what is a segment: `photo7.jpg` has a number too.
[[nodiscard]] std::optional<PlayPosition> segment_position(std::string_view path,
                                                           std::uint64_t site = 0);

}  // namespace tessera::policy::streams
