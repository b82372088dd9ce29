#pragma once

#include <algorithm>

namespace tessera::policy {

/// What a filled and a redirected byte cost. Their ratio is alpha and their mean is 1.
struct Costs {
  explicit Costs(double alpha) : fill(2 * alpha / (alpha + 1)), redirect(2 / (alpha + 1)) {}

  /// What a future miss costs: it will be handled the cheaper way.
  [[nodiscard]] double miss() const { return std::min(fill, redirect); }

  double fill;
  double redirect;
};

/// 1 when every byte is a hit, and 0 when none is requested. Amounts are in bytes.
[[nodiscard]] inline double efficiency(double alpha, double requested, double filled,
                                       double redirected) {
  if (requested <= 0) return 0;
  const Costs costs(alpha);
  return 1 - (costs.fill * filled + costs.redirect * redirected) / requested;
}

}  // namespace tessera::policy
