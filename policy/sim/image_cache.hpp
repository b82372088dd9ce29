#pragma once

#include "policy/placement/pinning.hpp"
#include "policy/placement/planner.hpp"

namespace tessera::policy::sim {

/// A simulated cache of images, in memory and on disk, that answers each request the quickest way.
class ImageCache {
 public:
  struct Served {
    double ms = 0;
    std::uint64_t origin_bytes = 0;  ///< 0 for a hit.
    bool resized = false;
    bool from_memory = false;
  };

  /// With an empty `dynamic`, only what is pinned is held.
  ImageCache(const Ladders& ladders, std::uint64_t capacity, std::string_view dynamic,
             const Options& options);

  /// Plans for a share of each tier, and holds the result.
  void pin(std::string_view heuristic, double share);

  Served serve(const ImageRequest& request);

 private:
  void note(ImageId image, const Step& step);
  /// Counts a use of `step` and offers it to both tiers.
  void use(const ImageRequest& request, const Step& step);

  const Ladders& ladders_;
  const Budget budget_;
  const bool is_dynamic_;
  Pinning memory_;
  Pinning disk_;
  std::vector<std::vector<Step>> once_held_;  ///< By image.
  std::vector<ChunkId> evicted_;
};

}  // namespace tessera::policy::sim
