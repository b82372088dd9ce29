#pragma once

#include <functional>
#include <memory>

#include "config/settings.hpp"
#include "server/http/exchange.hpp"

namespace tessera::server {

class Certificates;

enum class Port : std::uint8_t { plain, tls, admin };

/// The event loops, one a thread, and the listeners that deal connections to them.
class FrontEnd {
 public:
  /// Settings with their certificates loaded.
  struct Prepared {
    config::SettingsPtr settings;
    std::shared_ptr<const Certificates> certificates;
  };

  /// Throws as `prepare` does.
  explicit FrontEnd(const config::SettingsPtr& settings);

  /// Ends the threads. Coroutines still suspended are never resumed or destroyed.
  ~FrontEnd();

  /// Gives the endpoint that was bound. Throws std::runtime_error if there is none.
  config::Endpoint listen(const config::Endpoint& endpoint, Handler& handler, Port port);

  /// Changes nothing. Throws std::runtime_error, naming the cause, if a certificate is unusable.
  [[nodiscard]] static Prepared prepare(const config::SettingsPtr& settings);

  /// Gives new connections and requests these limits, timeouts, trusted proxies and certificates.
  /// Threads and listeners stay as they are. Thread-safe.
  void apply(Prepared prepared);

  /// `on_tick` runs on each loop every 100 ms, and once at its end.
  void start(std::function<void()> on_tick);

  /// Serves on for `timeouts.drain_delay`, stops accepting clients, waits up to `timeouts.drain`
  /// for their requests, and ends the loops. The admin listener answers until then.
  void drain();

 private:
  class State;
  std::unique_ptr<State> state_;
};

}  // namespace tessera::server
