#pragma once

#include <tuple>
#include <vector>

#include "policy/policy.hpp"

namespace tessera::policy {

/// Takes `request` through `policy` as the daemon does, for a cache that holds no bytes, and says
/// whether it was served. Calls `visit(chunk, held, served)` before each chunk could be admitted.
/// `evicted` is scratch space, and is left empty.
template <class Visit>
bool play_request(Policy& policy, const Request& request, std::vector<ChunkId>& evicted,
                  Visit visit) {
  const bool served = policy.decide(request).serve;
  policy.record(request);
  for (const Chunk& chunk : request.chunks) {
    const bool held = policy.contains({request.object, chunk.part});
    visit(chunk, held, served);
    if (served && !held) std::ignore = policy.admit(request, chunk, evicted);
  }
  evicted.clear();
  return served;
}

}  // namespace tessera::policy
