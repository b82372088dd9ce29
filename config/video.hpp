#pragma once

#include "config/route.hpp"

namespace tessera::config {

/// What the disks and the link can carry, and how videos are laid on the disks.
struct Admission {
  /// Which videos get extra copies, in the order of `policy::streams::Tracking`.
  enum class Copies : std::uint8_t { none, lru, lfu, explicit_rates };

  std::uint64_t disk_rate = 0;  ///< Bytes a second; 0 is unknown, as for the link.
  std::uint64_t link_rate = 0;
  Duration seek = 0s;
  Duration rotation = 0s;
  double loss = 1e-6;
  unsigned stripe = 1;
  Copies copies = Copies::explicit_rates;
  double copy_share = 0.2;
  Duration ageing = 1h;

  [[nodiscard]] bool is_on() const { return disk_rate > 0 || link_rate > 0; }
  bool operator==(const Admission&) const = default;
};

/// How playbacks are served.
struct Video {
  /// For a stream that neither fits nor can be redirected.
  enum class Overflow : std::uint8_t { refuse, relay };

  unsigned read_ahead = 1;
  Duration viewer_timeout = 30s;
  std::uint64_t mean_rate = 625'000;
  Overflow overflow = Overflow::refuse;
  Admission admission;
};

}  // namespace tessera::config
