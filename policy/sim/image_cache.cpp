#include "policy/sim/image_cache.hpp"

#include <algorithm>

#include "policy/core/play.hpp"

namespace tessera::policy::sim {
namespace {

Pinning make_tier(std::string_view dynamic, Options options, std::uint64_t capacity) {
  options.capacity = capacity;
  return {make_policy(dynamic.empty() ? "lru" : dynamic, options), capacity};
}

}  // namespace

ImageCache::ImageCache(const Ladders& ladders, std::uint64_t capacity, std::string_view dynamic,
                       const Options& options)
    : ladders_(ladders),
      budget_(Budget::of(capacity)),
      is_dynamic_(!dynamic.empty()),
      memory_(make_tier(dynamic, {}, budget_.memory)),
      disk_(make_tier(dynamic, options, budget_.disk)),
      once_held_(ladders.library().images().size()) {}

void ImageCache::pin(std::string_view heuristic, double share) {
  const auto part = [share](std::uint64_t bytes) {
    return static_cast<std::uint64_t>(share * static_cast<double>(bytes));
  };
  memory_.set_share(share, {});
  disk_.set_share(share, {});
  for (const auto& [image, in_memory, step] :
       place(heuristic, ladders_, {part(budget_.memory), part(budget_.disk)})) {
    Pinning& tier = in_memory ? memory_ : disk_;
    tier.pin({image, step.rung});
    tier.restore({image, step.rung}, step.bytes, {});
    note(image, step);
  }
}

ImageCache::Served ImageCache::serve(const ImageRequest& request) {
  const ImageId image = request.image;
  const Step wanted{request.rung, ladders_.library().width(image, request.rung), request.bytes};
  Step source = ladders_.source_of(image, wanted);
  Served served{ladders_.miss_ms(image, wanted), source.bytes};
  for (const Step& stored : once_held_[image]) {
    const bool in_memory = memory_.contains({image, stored.rung});
    if (!in_memory && !disk_.contains({image, stored.rung})) continue;
    const CostTable& costs = ladders_.costs();
    const double ms = ladders_.hit_ms(image, stored, wanted, in_memory ? costs.memory : costs.disk);
    const bool resized = stored.rung != wanted.rung;
    if (resized && ms >= served.ms) continue;
    served = {ms, 0, resized, in_memory};
    source = stored;
    if (!resized) break;
  }
  if (is_dynamic_) {
    use(request, source);
    if (source.rung != wanted.rung) use(request, wanted);
  }
  return served;
}

void ImageCache::note(ImageId image, const Step& step) {
  std::vector<Step>& steps = once_held_[image];
  if (std::ranges::find(steps, step.rung, &Step::rung) == steps.end()) steps.push_back(step);
}

void ImageCache::use(const ImageRequest& request, const Step& step) {
  const Chunk chunk{step.rung, step.bytes};
  const Request use{request.time, request.image, {&chunk, 1}};
  note(request.image, step);
  for (Pinning* tier : {&memory_, &disk_}) {
    play_request(*tier, use, evicted_, [](const Chunk&, bool, bool) {});
    if (tier->is_pinned({request.image, step.rung})) return;
  }
}

}  // namespace tessera::policy::sim
