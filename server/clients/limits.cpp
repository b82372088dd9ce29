#include "server/clients/limits.hpp"

#include "storage/body.hpp"

namespace tessera::server {
namespace {

using namespace std::chrono_literals;

/// With this many in a shard, further clients go uncounted: a crowd must not lock out newcomers.
constexpr std::size_t kClientsInShard = 1024;

ClientKey key_of(const config::Address& client) {
  ClientKey key = client.bytes;
  if (!client.is_v4()) std::fill(key.begin() + key.size() / 2, key.end(), 0);
  return key;
}

}  // namespace

bool ClientRates::admit(const config::Address& client, const config::Limits& limits,
                        TokenBucket::Time now) {
  if (limits.client_rate == 0) return true;
  const ClientKey key = key_of(client);
  const auto hash = storage::hash({reinterpret_cast<const char*>(key.data()), key.size()});
  Shard& shard = shards_[hash % shards_.size()];
  const Lock lock(shard.mutex);
  if (shard.rate != limits.client_rate || shard.burst != limits.client_burst) {
    shard.clients.clear();
    shard.rate = limits.client_rate;
    shard.burst = limits.client_burst;
  }
  if (now >= shard.next_sweep) {
    std::erase_if(shard.clients, [now](const auto& each) { return each.second.is_full(now); });
    shard.next_sweep = now + 1s;
  }
  if (shard.clients.size() >= kClientsInShard && !shard.clients.contains(key)) return true;
  const auto interval = std::chrono::round<std::chrono::nanoseconds>(1s / shard.rate);
  return shard.clients[key].take(now, interval, shard.burst);
}

ClientConnections::Permit ClientConnections::admit(const config::Address& client, unsigned limit) {
  ReleasableLock lock(mutex_);
  const auto entry = open_.try_emplace(key_of(client)).first;
  if (entry->second >= limit) return nullptr;
  ++entry->second;
  lock.unlock();
  return {this, [this, entry](const void*) {
            const Lock releasing(mutex_);
            if (--entry->second == 0) open_.erase(entry);
          }};
}

}  // namespace tessera::server
