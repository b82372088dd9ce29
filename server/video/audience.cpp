#include "server/video/audience.hpp"

namespace tessera::server {
namespace {

constexpr std::size_t kMostViewers = 131072;

policy::Seconds now() { return std::chrono::steady_clock::now().time_since_epoch(); }

}  // namespace

Audience::Audience(policy::Seconds timeout) {
  for (Shard& shard : shards_) {
    shard.viewers = policy::streams::Viewers({kMostViewers / shards_.size(), timeout});
  }
}

Audience::Seen Audience::see(std::uint64_t client, policy::PlayPosition position,
                             const ReservationPtr& held) {
  Shard& shard = shards_[client % shards_.size()];
  const Lock lock(shard.mutex);
  const auto sighting = shard.viewers.see(now(), client, position, 1, shard.departed);
  shard.forget_departed();

  Seen seen{sighting.viewer.id, sighting.move};
  const Key key{client, position.video, seen.viewer};
  if (held) shard.reservations.try_emplace(key, held);
  if (const auto own = shard.reservations.find(key); own != shard.reservations.end()) {
    seen.reservation = own->second;
  } else if (seen.move == policy::streams::Move::split) {
    const auto other = shard.reservations.lower_bound({client, position.video, 0});
    seen.under_way = other != shard.reservations.end() && other->first < key;
  }
  return seen;
}

void Audience::expire() {
  for (Shard& shard : shards_) {
    const Lock lock(shard.mutex);
    shard.viewers.expire(now(), shard.departed);
    shard.forget_departed();
  }
}

std::size_t Audience::size() const {
  std::size_t viewers = 0;
  for (const Shard& shard : shards_) {
    const Lock lock(shard.mutex);
    viewers += shard.viewers.size();
  }
  return viewers;
}

void Audience::Shard::forget_departed() {
  for (const auto& viewer : departed)
    reservations.erase({viewer.client, viewer.play.video, viewer.id});
  departed.clear();
}

}  // namespace tessera::server
