#pragma once

#include <cstdint>
#include <vector>

namespace tessera::policy {

/// Finds the clients that make more than a share of recent requests, in at most 1 MiB: a
/// count-min sketch whose counts are halved now and then, so that a client is forgiven.
class HeavyClients {
 public:
  /// With a share of 0 nobody is heavy.
  explicit HeavyClients(double share);

  void count(std::uint64_t client, std::size_t requests);
  /// Never true of client 0, which stands for all unknown ones.
  [[nodiscard]] bool is_heavy(std::uint64_t client) const;

 private:
  [[nodiscard]] std::size_t cell(std::uint64_t client, std::size_t row) const;

  double share_;
  std::size_t width_;
  std::vector<float> counts_;
  double total_ = 0;
};

}  // namespace tessera::policy
