#pragma once

#include <algorithm>
#include <cstdint>
#include <string_view>
#include <vector>

#include "storage/hash.hpp"

namespace tessera::server {

/// Which scores come first. Origins go by the lowest and redirect targets by the highest: to change
/// either would move nearly every key to another server.
enum class ScoreOrder : std::uint8_t { lowest_first, highest_first };

/// Sorts `servers`, each of which has a `name`, by rendezvous hashing. A key stays with one server,
/// and passing over a server that is down moves only that server's keys.
template <typename Server>
void sort_by_rendezvous(std::vector<const Server*>& servers, std::string_view key,
                        ScoreOrder order) {
  const std::uint64_t seed = storage::hash(key);
  std::ranges::sort(servers, {}, [seed, order](const Server* server) {
    const std::uint64_t score = storage::hash(server->name, seed);
    return order == ScoreOrder::lowest_first ? score : ~score;
  });
}

}  // namespace tessera::server
