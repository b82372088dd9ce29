#pragma once

#include <memory>

#include "config/settings.hpp"
#include "server/exchange.hpp"
#include "server/io/token.hpp"

namespace tessera::server {

/// One client's HTTP/1.1 connection. It lives on one loop.
class Connection {
 public:
  virtual ~Connection() = default;

  [[nodiscard]] static std::unique_ptr<Connection> make(Socket socket,
                                                        const config::Settings& settings);

  /// Answers requests until either side is done.
  [[nodiscard]] virtual Task<> serve(Handler& handler) = 0;

  /// Answers with `failure`, whatever is asked.
  [[nodiscard]] virtual Task<> refuse(Failure failure) = 0;

  /// Interrupts a wait that has passed its deadline. This stands in for a timer on each operation.
  virtual void check_deadline(Clock::time_point now) = 0;

  /// Makes the request under way, if any, the last.
  virtual void drain() = 0;
};

}  // namespace tessera::server
