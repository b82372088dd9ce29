#include "server/telemetry/decisions.hpp"

#include "storage/body.hpp"

namespace tessera::server {

void Decisions::note(std::string_view key, const policy::Decision& decision) {
  const std::uint64_t hash = storage::hash(key);
  Shard& shard = shards_[hash % kShards];
  const Lock lock(shard.mutex);
  shard.slots[hash / kShards % kSlotsInShard] = {.key_hash = hash, .decision = decision};
}

std::optional<policy::Decision> Decisions::last(std::string_view key) const {
  const std::uint64_t hash = storage::hash(key);
  const Shard& shard = shards_[hash % kShards];
  const Lock lock(shard.mutex);
  const Slot& slot = shard.slots[hash / kShards % kSlotsInShard];
  if (slot.key_hash != hash) return std::nullopt;
  return slot.decision;
}

}  // namespace tessera::server
