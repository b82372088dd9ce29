#pragma once

#include <map>
#include <set>

#include "server/video/admission.hpp"

namespace tessera::server {

/// Those who watch one programme from one client, usually a single viewer, and a reservation for
/// each. A viewer plays several renditions, in turn or together, so they are as many as play any
/// one rendition at once. Not thread-safe.
class Party {
 public:
  /// What a request would add to the party's streams.
  struct Wish {
    policy::media::Track track = policy::media::Track::main;
    std::shared_ptr<const Profile> profile;
    /// Stands in for the main track while only the sound has been asked for. May be null.
    std::shared_ptr<const policy::streams::Demand> least_main;
    bool may_relay = false;
  };

  explicit Party(Admission& admission) : admission_(admission) {}

  /// Notes a request of `playback` for the rendition `video`. One that has `split` off may be the
  /// last playback seen, come back to where it was; that one counts again only once it is seen
  /// again.
  void see(std::uint64_t video, std::uint64_t playback, bool split);
  void lose(std::uint64_t video, std::uint64_t playback);

  /// Null unless the party is admitted, and for this rendition.
  [[nodiscard]] ReservationPtr reservation_for(policy::media::Track track,
                                               std::uint64_t video) const;

  /// Admits the party, or changes what is reserved for one that is admitted, which never fails.
  [[nodiscard]] tl::expected<ReservationPtr, std::string_view> reserve(const Wish& wish);

  /// Takes back a reservation that a response has held while the party had timed out.
  void restore(const ReservationPtr& held);

  /// The number of viewers.
  [[nodiscard]] std::size_t size() const;

 private:
  struct Playbacks {
    std::set<std::uint64_t> counted;
    std::set<std::uint64_t> doubted;
    std::uint64_t last_seen = 0;
  };

  void match_reservations();

  Admission& admission_;
  std::map<std::uint64_t, Playbacks> by_video_;
  std::vector<ReservationPtr> reservations_;
  std::shared_ptr<const Profile> main_;
  std::shared_ptr<const Profile> audio_;
};

}  // namespace tessera::server
