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
  Party& party = party_of(shard, member);
  party.see(visit.position.video, member.viewer.id, sighting.move == Move::split);
  seen.run = extend_run(member, visit, sighting.move);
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
  Party& party = party_of(shard, member);
  party.restore(held);
  party.see(visit.position.video, member.viewer.id, false);
}

tl::expected<ReservationPtr, std::string_view> Audience::reserve(const Visit& visit,
                                                                 const Party::Wish& wish) {
  Shard& shard = shard_of(visit.client);
  const Lock lock(shard.mutex);
  const auto party = shard.parties.find({visit.client, visit.programme});
  // It may have timed out while its video was looked into.
  return party != shard.parties.end() ? party->second.reserve(wish)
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
    for (const auto& [key, party] : shard.parties) viewers += party.size();
  }
  return viewers;
}

Audience::Member& Audience::enrol(Shard& shard, const policy::streams::Viewer& viewer,
                                  Ticket& ticket) {
  Member& member = shard.members.try_emplace(viewer.id, Member{.programme = ticket.visit.programme})
                       .first->second;
  member.viewer = viewer;
  member.request = ++shard.last_request;
  // A master playlist that comes later does not move a viewer to another party.
  ticket.visit.programme = member.programme;
  ticket = {ticket.visit, viewer.id, member.request};
  return member;
}

Party& Audience::party_of(Shard& shard, const Member& member) {
  return shard.parties.try_emplace({member.viewer.client, member.programme}, admission_)
      .first->second;
}

unsigned Audience::extend_run(Member& member, const Visit& visit, Move move) {
  if (move == Move::repeated) return 0;
  if (move == Move::advanced && member.is_on_trial) persistence_.note_going_on(member.run);
  member.run = move == Move::advanced ? member.run + 1 : 1;
  // A viewer's sound says nothing that its picture does not.
  member.is_on_trial = visit.has_more && visit.track == policy::media::Track::main;
  if (member.is_on_trial) persistence_.note_arrival(member.run);
  return member.run;
}

void Audience::Shard::forget_departed() {
  for (const auto& viewer : departed) {
    const auto member = members.extract(viewer.id);
    const auto party = parties.find({viewer.client, member.mapped().programme});
    party->second.lose(viewer.play.video, viewer.id);
    if (party->second.size() == 0) parties.erase(party);
  }
  departed.clear();
}

}  // namespace tessera::server
