#pragma once

#include <memory>
#include <optional>

#include "server/front/protocol.hpp"

namespace tessera::server {

/// One client's connection, from its first byte: a PROXY header and a TLS handshake where the
/// listener wants them, within `timeouts.header`, and then HTTP. It lives on one loop.
class Connection : private Handler {
 public:
  Connection(Socket socket, const LiveSettings& settings);

  [[nodiscard]] const config::Address& peer() const { return transport_.peer(); }

  // After false from either, the connection is of no use.
  [[nodiscard]] Task<bool> accept_proxy_header();
  [[nodiscard]] Task<bool> accept_tls(std::shared_ptr<const Certificates> certificates);

  /// Makes `serve` answer with `failure`, whatever is asked, and end within seconds.
  void refuse(Failure failure);

  /// Answers requests, in the version of HTTP that the client chose, until either side is done.
  [[nodiscard]] Task<> serve(Handler& handler);

  /// Interrupts waits that have passed their deadline. This stands in for a timer on each.
  void check_deadlines(Clock::time_point now);

  /// Makes the requests under way, if any, the last.
  void drain();

 private:
  /// Sends the refusal.
  Task<> handle(Exchange& exchange) override;

  const LiveSettings& settings_;
  Transport transport_;
  std::unique_ptr<Protocol> protocol_;
  std::optional<Failure> refusal_;
  Clock::time_point expiry_;  ///< Of a connection that is opening, or is refused.
};

}  // namespace tessera::server
