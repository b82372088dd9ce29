#pragma once

#include <array>
#include <map>
#include <memory>

#include "policy/base/mutex.hpp"
#include "policy/streams/viewers.hpp"

namespace tessera::server {

/// A stream's share of the disks and the link. It is given back when its last holder lets go.
struct Reservation {
  std::uint64_t id = 0;
  bool relayed = false;
};
using ReservationPtr = std::shared_ptr<const Reservation>;

/// The viewers now playing, each with its reservation until it has left. Thread-safe, and sharded
/// by client so that hits share no lock.
class Audience {
 public:
  struct Seen {
    std::uint64_t viewer = 0;
    policy::streams::Move move = policy::streams::Move::started;
    ReservationPtr reservation;  ///< The viewer's own.
    /// With no reservation of its own: it was taken for another viewer, which has one.
    bool under_way = false;
  };

  explicit Audience(policy::Seconds timeout);

  /// Notes that `client` is at `position`. A viewer without a reservation is given `held`.
  Seen see(std::uint64_t client, policy::PlayPosition position, const ReservationPtr& held = {});

  /// Lets go of those who have left. To be called every second or so.
  void expire();

  [[nodiscard]] std::size_t size() const;

 private:
  using Key = std::array<std::uint64_t, 3>;  ///< Client, video, viewer.
  struct alignas(64) Shard {
    mutable Mutex mutex;
    policy::streams::Viewers viewers GUARDED_BY(mutex);
    std::map<Key, ReservationPtr> reservations GUARDED_BY(mutex);
    std::vector<policy::streams::Viewer> departed GUARDED_BY(mutex);

    void forget_departed() REQUIRES(mutex);
  };

  std::array<Shard, 16> shards_;
};

}  // namespace tessera::server
