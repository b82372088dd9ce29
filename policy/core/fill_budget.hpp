#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "policy/policy.hpp"

namespace tessera::policy {

/// Holds fills to a budget by moving alpha between `base_alpha / range_factor` and
/// `base_alpha * range_factor`. It integrates the relative error, so alpha rests only where the
/// budget is met or the range ends.
class FillBudget {
 public:
  FillBudget(double base_alpha, double range_factor, double bytes_per_second)
      : base_alpha_(base_alpha), range_factor_(range_factor), bytes_per_second_(bytes_per_second) {}

  /// The alpha to use next, given what was filled in the `elapsed` time since the last call.
  [[nodiscard]] double update(std::uint64_t filled_bytes, Seconds elapsed) {
    const double allowed = bytes_per_second_ * elapsed.count();
    if (allowed > 0) {
      const double error = std::min(static_cast<double>(filled_bytes) / allowed - 1, kMaxError);
      const double step = std::min(elapsed / kResponseTime, kMaxStep);
      position_ = std::clamp(position_ + error * step, -1.0, 1.0);
    }
    return base_alpha_ * std::pow(range_factor_, position_);
  }

 private:
  /// Filling at twice the budget for this long takes alpha from its base to its top.
  static constexpr Seconds kResponseTime{60};
  // One burst, or one late call, must not throw alpha across its range.
  static constexpr double kMaxError = 4;
  static constexpr double kMaxStep = 0.25;

  double base_alpha_;
  double range_factor_;
  double bytes_per_second_;
  double position_ = 0;  ///< From -1, the bottom of the range, to 1.
};

}  // namespace tessera::policy
