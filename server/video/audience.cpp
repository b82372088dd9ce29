#include "server/video/audience.hpp"

namespace tessera::server {
namespace {

using policy::streams::Move;

constexpr std::size_t kMostViewers = 131072;

/// A response that still moves this long after its viewer has asked again is another viewer's.
/// Until then, it may only be filling the socket's buffers.
constexpr policy::Seconds kLongestOverlap{2};

constexpr policy::Seconds kHalfLifeOfRuns{600};

policy::Seconds now() { return std::chrono::steady_clock::now().time_since_epoch(); }

}  // namespace

Audience::Audience(Admission& admission, policy::Seconds timeout)
    : admission_(admission), aged_at_(now()) {
  for (Shard& shard : shards_) {
    shard.viewers = policy::streams::Viewers({kMostViewers / shards_.size(), timeout});
  }
}

Audience::Seen Audience::see(const Visit& visit) {
  using policy::streams::Trails;
  Shard& shard = shard_of(visit.client);
  const Lock lock(shard.mutex);
  const auto sighting = shard.viewers.see(now(), visit.client, visit.position, 1, shard.departed,
                                          visit.is_open ? Trails::ignored : Trails::followed);
  shard.forget_departed();

  Seen seen{{visit}};
  Member& member = enrol(shard, sighting.viewer, seen.ticket);
  Party& party = member.known->party;
  party.see(visit.position.video, member.viewer.id, sighting.move == Move::split);
  seen.blocks_ahead = extend_run(member, visit, sighting.move);
  seen.reservation = party.reservation_for(visit.track, visit.position.video);
  return seen;
}

void Audience::follow(Ticket& ticket, std::uint64_t block, const ReservationPtr& held) {
  Visit& visit = ticket.visit;
  const bool has_moved = std::exchange(visit.position.block, block) != block;
  if (!has_moved && !held) return;
  Shard& shard = shard_of(visit.client);
  const Lock lock(shard.mutex);
  if (const auto known = shard.members.find(ticket.viewer); known != shard.members.end()) {
    Member& member = known->second;
    if (member.request == ticket.request) {
      member.viewer = shard.viewers.move(now(), member.viewer, block);
      return;
    }
    if (!visit.is_open || !has_moved) return;
    if (!ticket.outlived_since) ticket.outlived_since = now();
    if (now() - *ticket.outlived_since < kLongestOverlap) return;
  }
  const Member& member =
      enrol(shard, shard.viewers.start(now(), visit.client, visit.position), ticket);
  Party& party = member.known->party;
  party.restore(held);
  party.see(visit.position.video, member.viewer.id, false);
}

tl::expected<ReservationPtr, std::string_view> Audience::reserve(const Ticket& ticket,
                                                                 const Party::Wish& wish) {
  Shard& shard = shard_of(ticket.visit.client);
  const Lock lock(shard.mutex);
  const auto member = shard.members.find(ticket.viewer);
  // It may have timed out while its video was looked into.
  return member != shard.members.end() ? member->second.known->party.reserve(wish)
                                       : Party(admission_).reserve(wish);
}

void Audience::expire() {
  for (Shard& shard : shards_) {
    const Lock lock(shard.mutex);
    shard.viewers.expire(now(), shard.departed);
    shard.forget_departed();
  }
  if (now() - aged_at_ < kHalfLifeOfRuns) return;
  aged_at_ = now();
  persistence_.age();
}

std::size_t Audience::size() const {
  std::size_t viewers = 0;
  for (const Shard& shard : shards_) {
    const Lock lock(shard.mutex);
    for (const auto& [key, known] : shard.parties)
      viewers += key == known->keys.front() ? known->party.size() : 0;
  }
  return viewers;
}

Audience::Member& Audience::enrol(Shard& shard, const policy::streams::Viewer& viewer,
                                  Ticket& ticket) {
  Member& member = shard.members[viewer.id];
  if (!member.known) {
    member.known = party_for(shard, ticket.visit);
  } else if (const PartyKey key{viewer.client, ticket.visit.programme};
             shard.parties.try_emplace(key, member.known).second) {
    member.known->keys.push_back(key);  // A master playlist has come since.
  }
  member.viewer = viewer;
  member.request = ++shard.last_request;
  ticket = {ticket.visit, viewer.id, member.request};
  return member;
}

std::shared_ptr<Audience::KnownParty> Audience::party_for(Shard& shard, const Visit& visit) {
  const PartyKey key{visit.client, visit.programme};
  if (const auto own = shard.parties.find(key); own != shard.parties.end()) return own->second;
  const auto guessed = shard.parties.find({visit.client, visit.guessed_programme});
  // A guess stands for one programme, and not for all that lie in its folder.
  const bool began_on_guess = guessed != shard.parties.end() && guessed->second->keys.size() == 1;
  const auto known = began_on_guess ? guessed->second : std::make_shared<KnownParty>(admission_);
  known->keys.push_back(key);
  return shard.parties[key] = known;
}

unsigned Audience::extend_run(Member& member, const Visit& visit, Move move) {
  if (move == Move::repeated) return 0;
  const auto stake = std::exchange(member.stake, std::nullopt);
  if (move == Move::advanced && stake) persistence_.note_going_on(*stake);
  member.run = move == Move::advanced ? member.run + 1 : 1;
  if (visit.most_ahead == 0) return 0;
  // A viewer's sound says nothing that its picture does not.
  if (visit.track != policy::media::Track::main)
    return persistence_.blocks_ahead(member.run, visit.most_ahead);
  return member.stake.emplace(persistence_.note_arrival(member.run, visit.most_ahead)).blocks;
}

void Audience::Shard::forget_departed() {
  for (const auto& viewer : departed) {
    const auto member = members.extract(viewer.id);
    KnownParty& known = *member.mapped().known;
    known.party.lose(viewer.play.video, viewer.id);
    if (known.party.size() > 0) continue;
    for (const PartyKey& key : known.keys) parties.erase(key);
  }
  departed.clear();
}

}  // namespace tessera::server
