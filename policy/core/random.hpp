#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <numbers>
#include <numeric>

#include <span>
#include <vector>

#include "policy/core/hash.hpp"

namespace tessera::policy {

/// Draws that do not depend on the standard library, as those of its distributions do.
class Random {
 public:
  explicit Random(std::uint64_t seed) : state_(mix(seed)) {}

  /// In (0, 1).
  double uniform() { return (static_cast<double>(next() >> 12) + 0.5) * 0x1p-52; }
  std::uint64_t below(std::uint64_t limit) { return next() % limit; }
  /// With mean 1.
  double exponential() { return -std::log(uniform()); }
  /// With median 1.
  double lognormal(double sigma) {
    const double radius = std::sqrt(2 * exponential());
    return std::exp(sigma * radius * std::cos(2 * std::numbers::pi * uniform()));
  }

 private:
  std::uint64_t next() { return mix(state_ += 0x9e3779b97f4a7c15); }

  std::uint64_t state_;
};

/// Shares in proportion to 1 / rank^exponent, from rank 1.
[[nodiscard]] inline std::vector<double> zipf_shares(std::size_t count, double exponent) {
  std::vector<double> shares(count);
  for (std::size_t i = 0; i < count; ++i) shares[i] = std::pow(i + 1, -exponent);
  const double total = std::accumulate(shares.begin(), shares.end(), 0.0);
  for (double& share : shares) share /= total;
  return shares;
}

/// Draws indices by their shares, which sum to 1.
class Weighted {
 public:
  explicit Weighted(std::span<const double> shares) : sums_(shares.size()) {
    std::partial_sum(shares.begin(), shares.end(), sums_.begin());
  }

  std::size_t draw(Random& random) const {
    return std::lower_bound(sums_.begin(), sums_.end() - 1, random.uniform()) - sums_.begin();
  }

 private:
  std::vector<double> sums_;
};

}  // namespace tessera::policy
