#pragma once

#include <atomic>
#include <memory>

#include <chrono>
#include "policy/base/mutex.hpp"
#include "server/video/listing.hpp"

namespace tessera::server {

/// What a master playlist or a manifest says of one of its renditions.
struct Billing {
  std::uint64_t programme = 0;  ///< The same for all renditions that a player may change among.
  policy::media::Track track = policy::media::Track::main;
  double rate = 0;             ///< Bytes a second; 0 if not declared.
  double least_main_rate = 0;  ///< Of the programme's main tracks.
};

/// One quality or language of a programme, as last heard of. Thread-safe.
class Rendition {
 public:
  struct Known {
    std::shared_ptr<const Listing> listing;  ///< Null until its own playlist has passed.
    Billing billing;                         ///< With no programme until a master has named it.
  };

  /// Counts as a use.
  [[nodiscard]] Known known() const {
    touch();
    const Lock lock(mutex_);
    return known_;
  }

  void set(Known known) {
    touch();
    const Lock lock(mutex_);
    std::swap(known_, known);
  }

  [[nodiscard]] auto used_at() const { return used_at_.load(std::memory_order_relaxed); }

 private:
  void touch() const {
    used_at_.store(std::chrono::steady_clock::now(), std::memory_order_relaxed);
  }

  mutable std::atomic<std::chrono::steady_clock::time_point> used_at_;
  mutable Mutex mutex_;
  Known known_ GUARDED_BY(mutex_);
};

using RenditionPtr = std::shared_ptr<Rendition>;

}  // namespace tessera::server
