#pragma once

#include <atomic>
#include <semaphore>
#include <thread>

#include "server/base/task.hpp"
#include "server/proxy/services.hpp"

namespace tessera::server {

/// The daemon's periodic work, on a loop of its own: the health checks of redirect targets, holding
/// fills to their budget, and noticing that viewers have left.
class Upkeep {
 public:
  explicit Upkeep(const Services& services);
  ~Upkeep() { stop(); }

  /// Takes up the work of the present settings; that of earlier ones ends by itself.
  void follow_settings();

  /// Blocks until every redirect target has been checked once, or for `limit`.
  void await_first_checks(config::Duration limit);

  /// The alpha in force.
  [[nodiscard]] double alpha() const { return alpha_; }

  /// Ends the thread. The loop lives on, for the connections that `Origins::close` closes.
  void stop();

 private:
  Task<> watch(GenerationPtr generation, const config::Origin& target);
  Task<> hold_fill_budget(GenerationPtr generation);
  Task<> watch_viewers();

  const Services services_;
  std::atomic<double> alpha_;
  std::counting_semaphore<> first_checks_{0};
  boost::asio::io_context loop_{1};
  std::thread thread_;
};

}  // namespace tessera::server
