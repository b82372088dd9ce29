#include "policy/streams/viewers.hpp"

#include <xxhash.h>

#include <algorithm>
#include <cassert>
#include <charconv>
#include <limits>
#include <utility>

namespace tessera::policy::streams {
namespace {

/// Players fetch a few blocks in parallel, so a step this long is still no seek.
constexpr std::uint64_t kLongestStep = 4;
/// How far a viewer can get ahead of the batch that reports its hits.
constexpr std::uint64_t kLongestLag = 64;
constexpr double kRateMemory = 0.875;

struct SegmentName {
  std::string_view before;
  std::string_view after;
  std::uint64_t number = 0;
};

std::optional<SegmentName> split_at_number(std::string_view path) {
  constexpr std::string_view kDigits = "0123456789";
  constexpr std::size_t kMostDigits = 18;
  const std::size_t name_start = path.rfind('/') + 1;
  const std::string_view name = path.substr(name_start);
  const std::string_view stem = name.substr(0, name.rfind('.'));
  const std::size_t end = stem.find_last_of(kDigits) + 1;
  if (end == 0) return std::nullopt;
  const std::size_t start = stem.find_last_not_of(kDigits, end - 1) + 1;
  if (end - start > kMostDigits) return std::nullopt;
  SegmentName parts{path.substr(0, name_start + start), name.substr(end)};
  std::from_chars(stem.data() + start, stem.data() + end, parts.number);
  return parts;
}

}  // namespace

Sighting Viewers::see(Seconds now, std::uint64_t client, PlayPosition first, std::uint64_t blocks,
                      std::vector<Viewer>& departed, Trails trails) {
  assert(blocks > 0);
  expire(now, departed);
  auto [track, move] = identify(now, client, first, trails);
  Viewer& viewer = track.viewer;
  const std::uint64_t previous = viewer.play.block;
  const std::uint64_t last = first.block + blocks - 1;
  if (move == Move::repeated && last > previous) move = Move::advanced;
  now = std::max(now, viewer.last_seen);

  if (move == Move::advanced || move == Move::split) {
    track.recent_blocks = kRateMemory * track.recent_blocks + static_cast<double>(last - previous);
    track.recent_time = kRateMemory * track.recent_time + (now - track.arrived);
    if (track.recent_time.count() > 0) {
      viewer.rate = track.recent_blocks / track.recent_time.count();
    }
  }
  if (move != Move::repeated) {
    viewer.play.block = last;
    track.arrived = now;
  }
  viewer.last_seen = now;
  viewers_.add(track);
  expire(now, departed);
  return {viewer, move, previous};
}

Viewer Viewers::start(Seconds now, std::uint64_t client, PlayPosition at) {
  const Viewer viewer{++last_id_, client, at, 0, now};
  viewers_.add({.viewer = viewer, .arrived = now});
  return viewer;
}

Viewer Viewers::move(Seconds now, const Viewer& viewer, std::uint64_t block) {
  Track track = viewers_.take(viewer);
  track.viewer.last_seen = std::max(now, track.viewer.last_seen);
  if (std::exchange(track.viewer.play.block, block) != block) track.arrived = now;
  viewers_.add(track);
  return track.viewer;
}

void Viewers::expire(Seconds now, std::vector<Viewer>& departed) {
  const Seconds seen = now - limits_.timeout;
  const std::size_t most = std::max<std::size_t>(limits_.most, 1);
  while (const auto viewer = viewers_.take_stale(seen, most)) departed.push_back(*viewer);
  while (trails_.take_stale(seen, most)) {
  }
}

std::pair<Viewers::Track, Move> Viewers::identify(Seconds now, std::uint64_t client,
                                                  PlayPosition at, Trails trails) {
  const bool has_trails = trails == Trails::followed;
  const auto just_before = [&](const Tracks& tracks, std::uint64_t reach) {
    if (at.block == 0) return std::optional<Tracks::Handle>();
    return tracks.behind(client, {at.video, at.block - 1}, at.block - std::min(at.block, reach));
  };
  const auto distance = [&](Tracks::Handle track) {
    const std::uint64_t block = track->viewer.play.block;
    return std::max(block, at.block) - std::min(block, at.block);
  };
  const auto behind = viewers_.behind(client, at, 0);
  const auto ahead = viewers_.ahead(client, at);

  // The likelier explanations come first.
  if (const auto next = just_before(viewers_, 1)) return {viewers_.take(*next), Move::advanced};
  if (behind && distance(*behind) == 0) return {viewers_.take(*behind), Move::repeated};
  if (ahead && (*ahead)->arrived > now && distance(*ahead) <= kLongestLag) {
    return {viewers_.take(*ahead), Move::repeated};
  }
  auto trail = has_trails ? just_before(trails_, 1) : std::nullopt;
  if (!trail && behind && distance(*behind) <= kLongestStep) {
    return {viewers_.take(*behind), Move::advanced};
  }
  if (!trail && has_trails) trail = just_before(trails_, kLongestStep);
  if (trail) {
    Track track = trails_.take(*trail);
    track.viewer.id = ++last_id_;
    return {track, Move::split};
  }
  if (ahead && distance(*ahead) == 1) return {viewers_.take(*ahead), Move::repeated};
  if (!behind && !ahead) return {{{++last_id_, client, at, 0, now}}, Move::started};

  const bool forward = behind && (!ahead || distance(*behind) < distance(*ahead));
  const Track seeker = viewers_.take(forward ? *behind : *ahead);
  Track left = seeker;
  left.viewer.id = ++last_id_;  // One viewer may leave several trails at one block.
  if (has_trails) trails_.add(left);
  return {seeker, Move::sought};
}

Viewers::Tracks::Key Viewers::Tracks::key_of(const Viewer& viewer) {
  return {viewer.client, viewer.play.video, viewer.play.block, viewer.id};
}

void Viewers::Tracks::add(const Track& track) {
  by_place_.emplace(key_of(track.viewer), by_silence_.insert(by_silence_.end(), track));
}

Viewers::Track Viewers::Tracks::take(Handle handle) {
  const Track track = *handle;
  by_place_.erase(key_of(track.viewer));
  by_silence_.erase(handle);
  return track;
}

std::optional<Viewers::Tracks::Handle> Viewers::Tracks::behind(std::uint64_t client,
                                                               PlayPosition at,
                                                               std::uint64_t low) const {
  auto found = by_place_.upper_bound(
      {client, at.video, at.block, std::numeric_limits<std::uint64_t>::max()});
  if (found == by_place_.begin() || (--found)->first < Key{client, at.video, low, 0}) {
    return std::nullopt;
  }
  return found->second;
}

std::optional<Viewers::Tracks::Handle> Viewers::Tracks::ahead(std::uint64_t client,
                                                              PlayPosition at) const {
  const auto found = by_place_.upper_bound(
      {client, at.video, at.block, std::numeric_limits<std::uint64_t>::max()});
  if (found == by_place_.end()) return std::nullopt;
  const Viewer& viewer = found->second->viewer;
  if (viewer.client != client || viewer.play.video != at.video) return std::nullopt;
  return found->second;
}

std::optional<Viewer> Viewers::Tracks::take_stale(Seconds seen, std::size_t most) {
  if (by_silence_.empty()) return std::nullopt;
  if (size() <= most && by_silence_.front().viewer.last_seen >= seen) return std::nullopt;
  return take(by_silence_.begin()).viewer;
}

std::optional<PlayPosition> segment_position(std::string_view path, std::uint64_t site) {
  const auto name = split_at_number(path);
  if (!name) return std::nullopt;
  const std::uint64_t folder = XXH3_64bits_withSeed(name->before.data(), name->before.size(), site);
  const std::uint64_t video = XXH3_64bits_withSeed(name->after.data(), name->after.size(), folder);
  return PlayPosition{std::max<std::uint64_t>(video, 1), name->number};
}

}  // namespace tessera::policy::streams
