#pragma once

#include <array>
#include <map>
#include <memory>
#include <unordered_map>

#include "policy/base/mutex.hpp"
#include "policy/streams/persistence.hpp"
#include "policy/streams/viewers.hpp"
#include "server/video/party.hpp"

namespace tessera::server {

/// The viewers now playing, with their reservations until they have left. Thread-safe, and sharded
/// by client so that hits share no lock.
class Audience {
 public:
  /// A request for something that is played.
  struct Visit {
    std::uint64_t client = 0;
    std::uint64_t programme = 0;
    /// Under which the client may have begun, before its playlist was known.
    std::uint64_t guessed_programme = 0;
    policy::media::Track track = policy::media::Track::main;
    policy::PlayPosition position;
    /// It asks for all the rest of a file. Such a player seeks by asking again, often before it has
    /// closed the last response.
    bool is_open = false;
    unsigned most_ahead = 0;  ///< How many blocks could be read ahead of it.
  };

  /// Ties a response to its viewer.
  struct Ticket {
    Visit visit;
    std::uint64_t viewer = 0;
    std::uint64_t request = 0;
    std::optional<policy::Seconds> outlived_since;  ///< When it first moved after a later request.
  };

  struct Seen {
    Ticket ticket;
    unsigned blocks_ahead = 0;   ///< How many are worth it.
    ReservationPtr reservation;  ///< Null unless there is one, and it covers this rendition.
  };

  Audience(Admission& admission, policy::Seconds timeout);

  [[nodiscard]] Seen see(const Visit& visit);

  /// Notes that a response has come to `block`. A viewer that had left is given `held` again.
  void follow(Ticket& ticket, std::uint64_t block, const ReservationPtr& held);

  /// As `Party::reserve`, for the party of the ticket's viewer.
  [[nodiscard]] tl::expected<ReservationPtr, std::string_view> reserve(const Ticket& ticket,
                                                                       const Party::Wish& wish);

  /// Lets go of those who have left. To be called every second or so, by one thread.
  void expire();

  [[nodiscard]] std::size_t size() const;

 private:
  using PartyKey = std::pair<std::uint64_t, std::uint64_t>;  ///< Client and programme.

  struct KnownParty {
    explicit KnownParty(Admission& admission) : party(admission) {}
    Party party;
    std::vector<PartyKey> keys;
  };

  /// One playback of one rendition.
  struct Member {
    policy::streams::Viewer viewer;
    std::shared_ptr<KnownParty> known;
    std::uint64_t request = 0;  ///< Its latest.
    unsigned run = 0;
    std::optional<policy::streams::Persistence::Stake> stake;  ///< Until it goes on.
  };

  struct alignas(64) Shard {
    mutable Mutex mutex;
    policy::streams::Viewers viewers GUARDED_BY(mutex);
    std::unordered_map<std::uint64_t, Member> members GUARDED_BY(mutex);  ///< By the viewer's id.
    std::map<PartyKey, std::shared_ptr<KnownParty>> parties GUARDED_BY(mutex);
    std::vector<policy::streams::Viewer> departed GUARDED_BY(mutex);
    std::uint64_t last_request GUARDED_BY(mutex) = 0;

    void forget_departed() REQUIRES(mutex);
  };

  Shard& shard_of(std::uint64_t client) { return shards_[client % shards_.size()]; }
  /// Makes `viewer` a member if it is new, and the ticket its latest.
  Member& enrol(Shard& shard, const policy::streams::Viewer& viewer, Ticket& ticket)
      REQUIRES(shard.mutex);
  std::shared_ptr<KnownParty> party_for(Shard& shard, const Visit& visit) REQUIRES(shard.mutex);
  /// Gives how many blocks to read ahead.
  unsigned extend_run(Member& member, const Visit& visit, policy::streams::Move move);

  Admission& admission_;
  std::array<Shard, 16> shards_;
  policy::streams::Persistence persistence_;
  policy::Seconds aged_at_;
};

}  // namespace tessera::server
