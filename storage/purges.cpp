#include "storage/purges.hpp"

#include <algorithm>

namespace tessera::storage {

void Purges::resume(std::uint64_t sequence, const std::vector<Purge>& pending) {
  const ExclusiveLock lock(mutex_);
  has_pending_ = !pending.empty();
  sequence_ = sequence;
  for (const Purge& purge : pending) note(purge);
}

void Purges::add(Purge& purge) {
  const ExclusiveLock lock(mutex_);
  has_pending_ = true;  // First, so that whoever sees the new sequence also takes the lock.
  purge.sequence = ++sequence_;
  note(purge);
}

void Purges::note(const Purge& purge) {
  pending_[purge.sequence] = purge;
  Latest& latest = table(purge.scope)[purge.value];
  (purge.soft ? latest.soft : latest.hard) = purge.sequence;
}

Purges::Snapshot Purges::snapshot() {
  const auto held = [this] {
    const ExclusiveLock lock(mutex_);
    return snapshots_.insert(sequence_);
  }();
  return {&*held, [this, held](const std::uint64_t*) {
            const ExclusiveLock release_lock(mutex_);
            snapshots_.erase(held);
          }};
}

Purges::Effect Purges::judge(const Record& record) const {
  if (!has_pending_) return Effect::keep;
  const SharedLock lock(mutex_);
  const auto& [urls, prefixes, tags] = tables_;
  Effect effect = Effect::keep;
  const auto consider = [&](const Table& table, std::string_view value) {
    const auto found = table.find(value);
    if (found == table.end()) return;
    if (found->second.soft > record.purge_sequence) effect = std::max(effect, Effect::expire);
    if (found->second.hard > record.purge_sequence) effect = Effect::drop;
  };
  const auto consider_url = [&](std::string_view url) {
    consider(urls, url);
    for (std::size_t size = 0; !prefixes.empty() && size <= url.size(); ++size) {
      consider(prefixes, url.substr(0, size));
    }
  };
  const std::string_view url = record.url();
  consider_url(url);
  if (const std::size_t path = url.find('/'); path != 0 && path != url.npos) {
    consider_url(std::string(Purge::kAnyHost).append(url.substr(path)));
  }
  for (const auto& tag : record.tags) consider(tags, tag);
  return effect;
}

std::vector<Purge> Purges::pending() const {
  const SharedLock lock(mutex_);
  std::vector<Purge> purges;
  purges.reserve(pending_.size());
  for (const auto& [sequence, purge] : pending_) purges.push_back(purge);
  return purges;
}

std::vector<Purge> Purges::ready_to_sweep() const {
  const SharedLock lock(mutex_);
  std::vector<Purge> purges;
  for (const auto& [sequence, purge] : pending_) {
    if (!snapshots_.empty() && *snapshots_.begin() < sequence) break;
    purges.push_back(purge);
  }
  return purges;
}

void Purges::retire(const std::vector<Purge>& swept) {
  const ExclusiveLock lock(mutex_);
  for (const Purge& purge : swept) {
    pending_.erase(purge.sequence);
    Table& noted = table(purge.scope);
    const auto found = noted.find(purge.value);
    if (found == noted.end()) continue;
    std::uint64_t& latest = purge.soft ? found->second.soft : found->second.hard;
    if (latest == purge.sequence) latest = 0;
    if (found->second.soft == 0 && found->second.hard == 0) noted.erase(found);
  }
  has_pending_ = !pending_.empty();
}

}  // namespace tessera::storage
