#pragma once

#include <functional>
#include <memory>

#include "config/settings.hpp"
#include "server/exchange.hpp"

namespace tessera::server {

/// The event loops, one a thread, and the listeners that deal connections to them.
class FrontEnd {
 public:
  explicit FrontEnd(const config::Settings& settings);

  /// Ends the threads. Coroutines still suspended are never resumed or destroyed.
  ~FrontEnd();

  /// Gives the endpoint that was bound. Throws std::runtime_error if there is none.
  config::Endpoint listen(const config::Endpoint& endpoint, Handler& handler, bool is_admin);

  /// The first loop.
  [[nodiscard]] Executor executor();

  /// `on_tick` runs on each loop every 100 ms, and once at its end.
  void start(std::function<void()> on_tick);

  /// Stops accepting clients, waits up to `timeouts.drain` for their requests, and ends the loops.
  /// The admin listener answers until then.
  void drain();

 private:
  class State;
  std::unique_ptr<State> state_;
};

}  // namespace tessera::server
