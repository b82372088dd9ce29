#include "server/telemetry/decisions.hpp"

#include "storage/body.hpp"

namespace tessera::server {

void Decisions::note(std::string_view key, const policy::Decision& decision) {
  const std::uint64_t hash = storage::hash(key);
  const std::size_t slot = hash % kSlots;
  const std::lock_guard lock(mutex_for(slot));
  slots_[slot] = {.key_hash = hash, .decision = decision};
}

std::optional<policy::Decision> Decisions::last(std::string_view key) const {
  const std::uint64_t hash = storage::hash(key);
  const std::size_t slot = hash % kSlots;
  const std::lock_guard lock(mutex_for(slot));
  if (slots_[slot].key_hash != hash) return std::nullopt;
  return slots_[slot].decision;
}

}  // namespace tessera::server
