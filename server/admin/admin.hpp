#pragma once

#include <atomic>

#include "server/proxy/services.hpp"
#include "server/http/exchange.hpp"

namespace tessera::server {

class Placement;
class Proxy;
class Upkeep;

/// Answers on the admin listener. Serves all loops.
class Admin : public Handler {
 public:
  Admin(const Services& services, Proxy& proxy, const Upkeep& upkeep, Placement& placement)
      : services_(services), proxy_(proxy), upkeep_(upkeep), placement_(placement) {}

  [[nodiscard]] Task<> handle(Exchange& exchange) override;

  /// What /readyz says. It starts false.
  void set_ready(bool ready) { ready_ = ready; }

 private:
  using Answer = Task<Result<std::string>>;
  struct Endpoint;

  static Result<const Endpoint*> endpoint_for(Exchange& exchange, std::string_view token);
  Answer health(Exchange& exchange);
  Answer readiness(Exchange& exchange);
  Answer scrape(Exchange& exchange);
  Answer inspect(Exchange& exchange);
  Answer top(Exchange& exchange);
  Answer purge(Exchange& exchange);
  Answer warm(Exchange& exchange);
  Answer refresh_plan(Exchange& exchange);

  const Services services_;
  Proxy& proxy_;
  const Upkeep& upkeep_;
  Placement& placement_;
  std::atomic<bool> ready_ = false;
};

}  // namespace tessera::server
