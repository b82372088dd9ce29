#pragma once

#include "server/clients/limits.hpp"
#include "server/http/exchange.hpp"
#include "server/proxy/services.hpp"
#include "server/proxy/tunnel.hpp"

namespace tessera::server {

class WarmingExchange;

/// Takes each request through its steps: route, check, serve, record. Serves all loops.
class Proxy : public Handler {
 public:
  explicit Proxy(const Services& services) : services_(services) {}

  [[nodiscard]] Task<> handle(Exchange& exchange) override;

  /// Handles an operator's request, which needs no signature, is never declined, and is not logged.
  [[nodiscard]] Task<> warm(WarmingExchange& exchange);

  [[nodiscard]] const Services& services() const { return services_; }

  /// Hands the calling thread's hits to the policies, and lets go of replaced settings. Each thread
  /// that handles requests calls it regularly.
  void tick();

 private:
  /// `warming` is null for a client's request, and otherwise is `exchange`.
  Task<> run(Exchange& exchange, WarmingExchange* warming);
  /// The step that answers the request.
  Task<Result<>> dispatch(Transaction& transaction, Exchange& exchange);

  const Services services_;
  ClientRates rates_;
  Tunnels tunnels_;
};

}  // namespace tessera::server
