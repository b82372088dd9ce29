#pragma once

#include "policy/base/mutex.hpp"
#include "server/base/task.hpp"
#include "server/placement/pins.hpp"

namespace tessera::server {

class Proxy;

/// Brings in the pins that the store lacks, one at a time, within `placement.rate` and
/// `placement.hours`. Each goes through the proxy, and so only to a route's origin.
class PinFiller {
 public:
  explicit PinFiller(Proxy& proxy) : proxy_(proxy) {}

  /// Leaves off the pins before. Thread-safe, as `pending` is.
  void replace(std::vector<Pin> pins);
  /// How many pins are still to be looked at.
  [[nodiscard]] std::size_t pending() const;

  /// Never ends.
  [[nodiscard]] Task<> run();

 private:
  /// False if it must wait for its hours. A pin that fails is left to the next plan or client.
  Task<bool> fill(const Pin& pin, std::uint64_t epoch);

  Proxy& proxy_;
  Signal replaced_;
  mutable Mutex mutex_;
  std::shared_ptr<const std::vector<Pin>> pins_ GUARDED_BY(mutex_) =
      std::make_shared<std::vector<Pin>>();
  std::size_t next_ GUARDED_BY(mutex_) = 0;
};

}  // namespace tessera::server
