#pragma once

#include "policy/core/ranked_cache.hpp"

namespace tessera::policy {

/// A policy that serves a request only if that is cheaper than redirecting it. Each choice costs
/// its bytes now, plus the future misses on the chunks that it leaves out of the cache.
class ForecastingCache : public RankedCache {
 public:
  using RankedCache::RankedCache;

 protected:
  /// How far ahead misses are counted, given the first victim.
  [[nodiscard]] virtual Seconds horizon(Slot victim, Seconds now) const = 0;
  /// The requests expected within `horizon` for a held chunk.
  [[nodiscard]] virtual double forecast_held(Slot slot, Seconds now, Seconds horizon) = 0;
  /// The requests expected within `horizon` for a chunk that is being requested and is not held.
  [[nodiscard]] virtual double forecast_missing(ChunkId id, Seconds now, Seconds horizon) = 0;

  Decision judge(const Request& request, std::uint64_t shortfall) override;
};

}  // namespace tessera::policy
