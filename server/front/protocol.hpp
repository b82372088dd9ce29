#pragma once

#include <memory>

#include "config/settings.hpp"
#include "server/base/live.hpp"
#include "server/front/transport.hpp"
#include "server/http/exchange.hpp"

namespace tessera::server {

using LiveSettings = Live<const config::Settings>;

/// One version of HTTP, spoken on a transport.
class Protocol {
 public:
  virtual ~Protocol() = default;

  /// Answers requests until either side is done.
  [[nodiscard]] virtual Task<> serve(Handler& handler) = 0;

  /// Whether `serve` ended at HTTP/2's preface, which it left in the transport's input.
  [[nodiscard]] virtual bool found_http2() const { return false; }

  /// Ends what has passed a deadline other than the transport's.
  virtual void check_deadlines(Clock::time_point /*now*/) {}

  /// Makes the requests under way, if any, the last.
  virtual void drain() = 0;
};

[[nodiscard]] std::unique_ptr<Protocol> make_http1(Transport& transport,
                                                   const LiveSettings& settings);
[[nodiscard]] std::unique_ptr<Protocol> make_http2(Transport& transport,
                                                   const LiveSettings& settings);

/// Answers a request that is not let through to a handler.
[[nodiscard]] Task<> send_refusal(Exchange& exchange, Failure failure);

// The refusals that both versions make. Each is counted.
[[nodiscard]] tl::unexpected<Failure> url_too_long();
[[nodiscard]] tl::unexpected<Failure> header_too_large();
[[nodiscard]] tl::unexpected<Failure> request_too_slow();

}  // namespace tessera::server
