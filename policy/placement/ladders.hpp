#pragma once

#include "policy/placement/cost_table.hpp"
#include "policy/placement/request_counts.hpp"

namespace tessera::policy {

/// One size of one image.
struct Step {
  RungId rung = 0;
  double width = 0;
  std::uint64_t bytes = 0;  ///< Estimated, if no request told.
  double requests = 0;
};

/// The sizes that each image could be stored in, and the time that each way to answer takes.
class Ladders {
 public:
  /// `parent_ratios` has, for each family, how many times wider than its child a parent must be.
  Ladders(const Library& library, const RequestCounts& request_counts, const CostTable& costs,
          std::vector<double> parent_ratios);

  [[nodiscard]] const Library& library() const { return library_; }
  [[nodiscard]] const RequestCounts& request_counts() const { return request_counts_; }
  [[nodiscard]] const CostTable& costs() const { return costs_; }

  /// The sizes that were asked for and those that could be their parents, from the narrowest.
  /// Empty if no request told any size.
  [[nodiscard]] std::vector<Step> of(ImageId image) const;

  /// What a miss on `wanted` takes from the origin: itself, or the original.
  [[nodiscard]] Step source_of(ImageId image, const Step& wanted) const;
  [[nodiscard]] double miss_ms(ImageId image, const Step& wanted) const;

  /// To answer for `wanted` from `stored`, which is read with `tier`. Infinite if it cannot be.
  [[nodiscard]] double hit_ms(ImageId image, const Step& stored, const Step& wanted,
                              const Delay& tier) const;

 private:
  void choose_spare_rungs(const std::vector<double>& requests);
  [[nodiscard]] std::uint64_t estimate(const Step& known, const Step& unknown) const;

  const Library& library_;
  const RequestCounts& request_counts_;
  const CostTable& costs_;
  std::vector<double> parent_ratios_;
  std::vector<double> mean_bytes_;                ///< By rung; 0 if unknown.
  std::vector<std::vector<RungId>> spare_rungs_;  ///< By family: tried as parents for any image.
};

}  // namespace tessera::policy
