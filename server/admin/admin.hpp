#pragma once

#include <atomic>
#include <functional>

#include "server/http/exchange.hpp"
#include "server/proxy/services.hpp"

namespace tessera::server {

class Placement;
class Proxy;

/// Answers on the admin listener. Serves all loops.
class Admin : public Handler {
 public:
  Admin(Proxy& proxy, Placement& placement, std::function<double()> alpha_in_force);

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
  Placement& placement_;
  const std::function<double()> alpha_in_force_;
  std::atomic<bool> ready_ = false;
};

}  // namespace tessera::server
