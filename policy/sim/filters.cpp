#include "policy/sim/filters.hpp"

#include <algorithm>
#include <array>
#include <map>
#include <unordered_map>
#include <unordered_set>

namespace tessera::policy::sim {

void drop_heavy_clients(std::vector<Event>& events, double share) {
  std::unordered_map<std::uint64_t, double> requests;
  for (const Event& event : events) ++requests[event.client];
  const double threshold = share * static_cast<double>(events.size());
  std::erase_if(events, [&](const Event& event) {
    return event.client != 0 && requests[event.client] > threshold;
  });
}

void drop_duplicates(std::vector<Event>& events, Seconds window) {
  std::map<std::array<std::uint64_t, 5>, Seconds> last_asked;
  std::vector<Event> kept;
  for (const Event& event : events) {
    const auto [entry, first_time] = last_asked.try_emplace(
        {event.client, event.object, event.variant, event.first, event.last}, event.time);
    if (first_time || event.client == 0 || event.time - entry->second >= window) {
      kept.push_back(event);
    }
    entry->second = event.time;
  }
  events = std::move(kept);
}

void downsample(std::vector<Event>& events, const Downsampling& sample) {
  if (events.empty()) return;
  const Seconds end = events.front().time + sample.span;
  std::erase_if(events, [&](const Event& event) {
    return event.time >= end || event.first >= sample.object_bytes;
  });

  std::unordered_map<std::uint64_t, std::uint64_t> requests;
  for (const Event& event : events) ++requests[event.object];
  std::vector<std::pair<std::uint64_t, std::uint64_t>> ranking;
  ranking.reserve(requests.size());
  for (const auto& [object, count] : requests) ranking.emplace_back(count, object);
  std::ranges::sort(ranking, std::greater());

  std::unordered_set<std::uint64_t> chosen;
  const std::size_t count = std::min(sample.objects, ranking.size());
  for (std::size_t i = 0; i < count; ++i) chosen.insert(ranking[i * ranking.size() / count].second);
  std::erase_if(events, [&](const Event& event) { return !chosen.contains(event.object); });
  for (Event& event : events) {
    event.size = std::min(event.size, sample.object_bytes);
    event.last = std::min(event.last, event.size - 1);
  }
}

}  // namespace tessera::policy::sim
