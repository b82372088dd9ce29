#include "policy/core/forecasting_cache.hpp"

namespace tessera::policy {

Decision ForecastingCache::judge(const Request& request, std::uint64_t shortfall) {
  const auto victims = preview_victims(request, shortfall);
  if (victims.empty()) return {true, "everything held is protected"};
  const Costs costs(options().alpha);
  const Seconds now = request.time;
  const Seconds ahead = horizon(victims.front(), now);

  double serve = 0;
  for (const Slot victim : victims) {
    // What a large victim frees beyond the need is room for later requests, which pay for it.
    const std::uint64_t bytes = std::min(bytes_of(victim), shortfall);
    shortfall -= bytes;
    serve += static_cast<double>(bytes) * costs.miss() * forecast_held(victim, now, ahead);
  }
  double redirect = 0;
  for (const Chunk& chunk : request.chunks) {
    const auto bytes = static_cast<double>(chunk.bytes);
    const ChunkId id{request.object, chunk.part};
    redirect += bytes * costs.redirect;
    if (contains(id)) continue;
    serve += bytes * costs.fill;
    redirect += bytes * costs.miss() * forecast_missing(id, now, ahead);
  }
  // At alpha 0.5 a new chunk ties with its victims, and rounding must not break the tie.
  if (serve < redirect * (1 - 1e-9)) return {true, "filling is cheaper", serve, redirect};
  return {false, "filling is no cheaper", serve, redirect};
}

}  // namespace tessera::policy
