#pragma once

#include <memory>

#include "server/proxy/services.hpp"
#include "server/clients/limits.hpp"
#include "server/http/exchange.hpp"

namespace tessera::server {

struct Shared;

/// Takes each request through its steps: route, look up, decide, stream, record. Serves all loops.
class Proxy : public Handler {
 public:
  explicit Proxy(const Services& services);
  ~Proxy() override;

  [[nodiscard]] Task<> handle(Exchange& exchange) override;

  /// As `handle`, for an operator: needs no signature, is never declined, and is not logged.
  [[nodiscard]] Task<> warm(Exchange& exchange);

  [[nodiscard]] const Services& services() const;

  /// Hands the calling thread's hits to the policies, and lets go of replaced settings. Each thread
  /// that handles requests calls it regularly.
  void tick();

 private:
  std::unique_ptr<Shared> shared_;
  ClientRates rates_;
};

}  // namespace tessera::server
