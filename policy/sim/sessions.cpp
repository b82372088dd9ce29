#include "policy/sim/sessions.hpp"

#include <algorithm>
#include <cassert>
#include <cmath>
#include <map>
#include <set>
#include <tuple>

#include "policy/core/random.hpp"

namespace tessera::policy::sim {
namespace {

void add_requests(const Session& session, Seconds block_length,
                  std::vector<BlockRequest>& requests) {
  const auto blocks = static_cast<std::uint64_t>(std::ceil(session.video_length / block_length));
  const auto play = [&](Seconds begin, Seconds end, Seconds position) {
    const auto first = static_cast<std::uint64_t>(position / block_length);
    const auto count = static_cast<std::uint64_t>(std::ceil((end - begin) / block_length));
    for (std::uint64_t i = 0; i < count; ++i) {
      const Seconds time = session.time + begin + block_length * static_cast<double>(i);
      requests.push_back({time, session.client, {session.video, (first + i) % blocks}});
    }
  };
  Seek latest;
  for (const Seek& seek : session.seeks) {
    play(latest.after, seek.after, latest.to);
    latest = seek;
  }
  play(latest.after, session.length, latest.to);
}

/// Turns `session` to one of the clips that are out at its time.
void choose_clip(Session& session, const SessionOptions& options, Random& random) {
  const News& news = options.news;
  const Seconds published = std::max(session.time - news.lifetime * random.exponential(), {});
  session.video = options.videos + 1 + static_cast<std::uint64_t>(published / news.interval);
  session.video_length = session.length = news.length;
}

/// `spread` is the blocks' standard deviation over their mean.
Demands::value_type lognormal_demand(double megabits, double spread, Random& random) {
  constexpr double kMegabit = 125'000;
  constexpr double kLargestBlock = 1.5e6;  // So that the default disk carries at least one stream.
  const double mean = megabits * kMegabit * streams::kRoundLength.count();
  const double sigma = std::sqrt(std::log1p(spread * spread));
  const double median = mean * std::exp(-sigma * sigma / 2);
  std::vector<double> blocks(4000);
  for (double& block : blocks) block = std::min(median * random.lognormal(sigma), kLargestBlock);
  const double peak_rate = std::ranges::max(blocks) / streams::kRoundLength.count();
  return std::make_shared<streams::Demand>(streams::Demand::of_blocks(blocks, peak_rate));
}

const Demands::value_type& demand_of(const Session& session, const Demands& demands) {
  return demands[session.video % demands.size()];
}

double video_bytes(const Session& session, const Demands& demands) {
  return demand_of(session, demands)->mean_rate() * session.video_length.count();
}

/// Takes out of `events` those that are due by `now`, and hands each to `handle`.
template <class Event, class Handle>
void run_until(Seconds now, std::multimap<Seconds, Event>& events, Handle handle) {
  for (; !events.empty() && events.begin()->first <= now; events.erase(events.begin())) {
    handle(events.begin()->second);
  }
}

void count(ArrayTally& tally, const Session& session, const streams::Video& video, bool hit,
           const std::optional<streams::CopyOrder>& order) {
  const double bytes = video.demand->mean_rate() * session.length.count();
  ++tally.sessions;
  tally.bytes += bytes;
  tally.hits += hit ? 1 : 0;
  tally.hit_bytes += hit ? bytes : 0;
  tally.copies_from_disk += order && order->from ? 1 : 0;
}

}  // namespace

std::vector<Session> make_sessions(const SessionOptions& options) {
  assert(options.videos > 0 && options.arrivals_per_second > 0 && options.video_length.count() > 0);
  Random random(options.seed);
  const Weighted popularity(zipf_shares(options.videos, options.zipf));
  std::vector<Seconds> lengths(options.videos, options.video_length);
  if (options.varied_lengths) {
    for (Seconds& length : lengths) length = std::max(length * random.exponential(), Seconds(1));
  }

  std::vector<Session> sessions;
  sessions.reserve(options.sessions);
  for (Seconds now{}; sessions.size() < options.sessions;) {
    now += Seconds(random.exponential() / options.arrivals_per_second);
    const std::size_t rank = popularity.draw(random);
    Session session{now, sessions.size() + 1, rank + 1, lengths[rank], lengths[rank]};
    if (options.news.share > 0 && random.uniform() < options.news.share) {
      choose_clip(session, options, random);
    }
    if (options.early_leavers) session.length *= 1 - std::cbrt(random.uniform());
    for (Seconds after{}; options.between_seeks.count() > 0;) {
      after += options.between_seeks * random.lognormal(1);
      if (after >= session.length) break;
      session.seeks.push_back({after, session.video_length * random.uniform()});
    }
    sessions.push_back(std::move(session));
  }
  return sessions;
}

std::vector<BlockRequest> block_requests(std::span<const Session> sessions, Seconds block_length) {
  assert(block_length.count() > 0);
  std::vector<BlockRequest> requests;
  for (const Session& session : sessions) add_requests(session, block_length, requests);
  std::ranges::stable_sort(requests, {}, &BlockRequest::time);
  return requests;
}

Demands synthetic_demands(std::size_t count, std::uint64_t seed) {
  Random random(seed);
  Demands demands;
  while (demands.size() < count) {
    const double megabits = 1.5 + random.uniform();
    const double spread = 0.3 + 0.3 * random.uniform();
    demands.push_back(lognormal_demand(megabits, spread, random));
  }
  return demands;
}

Demands mixed_demands(std::size_t count, std::uint64_t seed) {
  Random random(seed);
  Demands demands;
  while (demands.size() < count) {
    const double megabits = 0.5 * std::pow(16, random.uniform());
    const double spread = 0.1 + 0.7 * random.uniform();
    demands.push_back(lognormal_demand(megabits, spread, random));
  }
  return demands;
}

double arrivals_to_fill(std::size_t disks, const streams::DiskModel& disk, const Demands& demands,
                        Seconds session_length) {
  double streams = 0;
  for (const auto& demand : demands) streams += streams::statistical_capacity(*demand, {disk});
  streams *= static_cast<double>(disks) / static_cast<double>(demands.size());
  return 0.95 * streams / session_length.count();
}

double ArrayTally::hit_rate() const {
  return sessions == 0 ? 0 : static_cast<double>(hits) / static_cast<double>(sessions);
}

double ArrayTally::byte_hit_rate() const { return bytes == 0 ? 0 : hit_bytes / bytes; }

ArrayTally replay_sessions(std::span<const Session> sessions, const Demands& demands,
                           const streams::ArrayOptions& options, std::size_t warmup) {
  streams::Array array(options);
  ArrayTally tally;
  std::multimap<Seconds, streams::Reservation> endings;
  for (std::size_t index = 0; index < sessions.size(); ++index) {
    const Session& session = sessions[index];
    run_until(session.time, endings, [&](streams::Reservation ended) { array.release(ended); });
    const streams::Video video{session.video, 1, demand_of(session, demands)};
    auto [reservation, dropped, order] = array.admit(session.time, video);
    if (order && array.copy_finished(order->copy)) reservation = array.retry(video);
    const bool hit = reservation && (!order || order->from);
    if (!reservation) reservation = array.admit_relayed(video);
    if (reservation) endings.emplace(session.time + session.length, *reservation);
    if (index >= warmup) count(tally, session, video, hit, order);
  }
  return tally;
}

double catalogue_bytes(std::span<const Session> sessions, const Demands& demands) {
  std::set<std::uint64_t> seen;
  double bytes = 0;
  for (const Session& session : sessions) {
    if (seen.insert(session.video).second) bytes += video_bytes(session, demands);
  }
  return bytes;
}

ArrayTally replay_with_homes(std::span<const Session> sessions, const Demands& demands,
                             const streams::ArrayOptions& options, std::size_t warmup) {
  const double copy_rate = options.disks.at(0).model.rate / 4;
  streams::Array array(options);
  ArrayTally tally;
  std::multimap<Seconds, streams::Reservation> endings;
  std::multimap<Seconds, streams::Copy> copying;
  for (std::size_t index = 0; index < sessions.size(); ++index) {
    const Session& session = sessions[index];
    run_until(session.time, endings, [&](streams::Reservation ended) { array.release(ended); });
    run_until(session.time, copying,
              [&](const streams::Copy& copy) { std::ignore = array.copy_finished(copy); });
    const double bytes = video_bytes(session, demands);
    const streams::Video video{session.video, static_cast<std::uint64_t>(bytes),
                               demand_of(session, demands), mix(session.video) % array.groups()};
    const auto [reservation, dropped, order] = array.admit(session.time, video);
    if (order) copying.emplace(session.time + Seconds(bytes / copy_rate), order->copy);
    if (reservation) endings.emplace(session.time + session.length, *reservation);
    if (index >= warmup) count(tally, session, video, reservation.has_value(), order);
  }
  return tally;
}

}  // namespace tessera::policy::sim
