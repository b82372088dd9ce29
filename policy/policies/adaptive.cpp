#include <cmath>

#include "policy/core/forecasting_cache.hpp"
#include "policy/policies/policies.hpp"

namespace tessera::policy {
namespace {

/// Ranks chunks by a count of requests that fades, which is a popularity's value.
class Adaptive final : public ForecastingCache {
 public:
  explicit Adaptive(const Options& options) : ForecastingCache("adaptive", options) {}

 private:
  static constexpr Seconds fading_time{3 * 86400};

  static double count_at(const Popularity& known, Seconds now) {
    return known.value * std::exp(std::min((known.last - now) / fading_time, 0.0));
  }
  double rank(Slot slot) const override {
    const Popularity& known = popularity(slot);
    return std::log(std::max(known.value, 1.0)) + known.last / fading_time;
  }
  Popularity after_request(const Popularity& known, Seconds now) const override {
    return {now, count_at(known, now) + 1};
  }
  Seconds horizon(Slot /*victim*/, Seconds /*now*/) const override { return fading_time; }
  double forecast_held(Slot slot, Seconds now, Seconds /*horizon*/) override {
    return count_at(popularity(slot), now);
  }
  double forecast_missing(ChunkId id, Seconds now, Seconds /*horizon*/) override {
    return count_at(history().find(id).value_or(Popularity{}), now) + 1;
  }
  void note_miss(ChunkId id, Seconds now) override {
    remember(id, after_request(history().find(id).value_or(Popularity{}), now));
  }
  Popularity arrive(ChunkId id, Seconds now) override {
    return history().find(id).value_or(Popularity{now, 1});
  }
  void depart(Slot slot, Seconds /*now*/, bool /*evicted*/) override {
    remember(id_of(slot), popularity(slot));
  }
};

}  // namespace

std::unique_ptr<Policy> make_adaptive(const Options& options) {
  return std::make_unique<Adaptive>(options);
}

}  // namespace tessera::policy
