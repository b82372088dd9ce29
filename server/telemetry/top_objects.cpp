#include "server/telemetry/top_objects.hpp"

#include <algorithm>
#include <random>

#include "storage/body.hpp"

namespace tessera::server {

void HitSampler::begin_second(storage::Time now) {
  *this = {};
  second_ends_ = now + std::chrono::seconds(1);
}

unsigned HitSampler::take() {
  constexpr unsigned kTakenAtEachWeight = 32;
  constexpr unsigned kGreatestWeight = 1U << 16;
  thread_local std::minstd_rand random(std::random_device{}());
  const unsigned weight = weight_;
  if (++taken_ % kTakenAtEachWeight == 0) weight_ = std::min(2 * weight_, kGreatestWeight);
  gap_ = std::uniform_int_distribution(1U, 2 * weight_ - 1)(random);
  return weight;
}

void TopObjects::add(std::string_view key, std::uint64_t hits, storage::Time now) {
  const std::uint64_t hash = storage::hash(key);
  const Lock lock(mutex_);
  age(now);
  auto entry = std::ranges::find(entries_, hash, &Entry::hash);
  if (entry == entries_.end()) {
    entry = entries_.size() < kKeys ? entries_.emplace(entries_.end())
                                    : std::ranges::min_element(entries_, {}, &Entry::count);
    entry->hash = hash;
    entry->own = {std::string(key)};
  }
  entry->count += hits;
  entry->own.hits += hits;
}

std::vector<TopObjects::Ranked> TopObjects::top(std::size_t count, storage::Time now) {
  std::vector<Ranked> ranked;
  {
    const Lock lock(mutex_);
    age(now);
    for (const Entry& entry : entries_) {
      if (entry.own.hits > 0) ranked.push_back(entry.own);
    }
  }
  std::ranges::stable_sort(ranked, std::greater(), &Ranked::hits);
  ranked.resize(std::min(count, ranked.size()));
  return ranked;
}

void TopObjects::age(storage::Time now) {
  const std::int64_t halvings = std::min<std::int64_t>((now - halved_at_) / kHalfLife, 63);
  if (halvings <= 0) return;
  halved_at_ = now;
  for (Entry& entry : entries_) {
    entry.count >>= halvings;
    entry.own.hits >>= halvings;
  }
}

TopObjects& top_objects() {
  static TopObjects objects;
  return objects;
}

}  // namespace tessera::server
