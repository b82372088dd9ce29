#include "policy/core/heavy_clients.hpp"

#include <algorithm>

#include "policy/core/hash.hpp"

namespace tessera::policy {
namespace {

constexpr std::size_t kRows = 4;
/// Fewer requests than this say nothing about a client, whatever their share.
constexpr double kLeastHeavyCount = 100;
/// Requests between halvings, per column: enough for a heavy client to reach the least count.
constexpr double kWindowPerColumn = 32;

/// Wide enough that collisions add about a sixteenth of the threshold.
std::size_t width_for(double share) {
  return share > 0 ? static_cast<std::size_t>(std::clamp(16 / share, 1024.0, 65536.0)) : 0;
}

}  // namespace

HeavyClients::HeavyClients(double share)
    : share_(share), width_(width_for(share)), counts_(kRows * width_) {}

std::size_t HeavyClients::cell(std::uint64_t client, std::size_t row) const {
  return row * width_ + mix(mix(client) + row) % width_;
}

void HeavyClients::count(std::uint64_t client, std::size_t requests) {
  if (counts_.empty()) return;
  for (std::size_t row = 0; client != 0 && row < kRows; ++row) {
    counts_[cell(client, row)] += static_cast<float>(requests);
  }
  total_ += static_cast<double>(requests);
  if (total_ < kWindowPerColumn * static_cast<double>(width_)) return;
  total_ /= 2;
  for (float& count : counts_) count /= 2;
}

bool HeavyClients::is_heavy(std::uint64_t client) const {
  if (counts_.empty() || client == 0) return false;
  const double threshold = std::max(kLeastHeavyCount, share_ * total_);
  for (std::size_t row = 0; row < kRows; ++row) {
    if (counts_[cell(client, row)] <= threshold) return false;
  }
  return true;
}

}  // namespace tessera::policy
