#include "policy/sim/sessions.hpp"

#include <algorithm>
#include <cassert>
#include <cmath>
#include <map>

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
  constexpr double kMegabit = 125'000;
  Random random(seed);
  Demands demands;
  std::vector<double> blocks(4000);
  while (demands.size() < count) {
    const double mean = (1.5 + random.uniform()) * kMegabit * streams::kRoundLength.count();
    const double spread = 0.3 + 0.3 * random.uniform();
    const double sigma = std::sqrt(std::log1p(spread * spread));
    const double median = mean * std::exp(-sigma * sigma / 2);
    for (double& block : blocks) block = median * random.lognormal(sigma);
    const double peak_rate = std::ranges::max(blocks) / streams::kRoundLength.count();
    demands.push_back(
        std::make_shared<streams::Demand>(streams::Demand::of_blocks(blocks, peak_rate)));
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

ArrayTally replay_sessions(std::span<const Session> sessions, const Demands& demands,
                           const streams::ArrayOptions& options, std::size_t warmup) {
  streams::Array array(options);
  ArrayTally tally;
  std::multimap<Seconds, streams::Reservation> endings;
  for (std::size_t index = 0; index < sessions.size(); ++index) {
    const Session& session = sessions[index];
    for (; !endings.empty() && endings.begin()->first <= session.time;
         endings.erase(endings.begin())) {
      array.release(endings.begin()->second);
    }
    const streams::Video video{session.video, 1, demands[session.video % demands.size()]};
    auto [reservation, dropped, order] = array.admit(session.time, video);
    if (order && array.copy_finished(order->copy)) reservation = array.retry(video);
    const bool hit = reservation && (!order || order->from);
    if (!reservation) reservation = array.admit_relayed(video);
    if (reservation) endings.emplace(session.time + session.length, *reservation);

    if (index < warmup) continue;
    ++tally.sessions;
    tally.hits += hit ? 1 : 0;
    tally.copies_from_disk += order && order->from ? 1 : 0;
  }
  return tally;
}

}  // namespace tessera::policy::sim
