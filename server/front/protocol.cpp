#include "server/front/protocol.hpp"

#include "server/telemetry/metrics.hpp"

namespace tessera::server {

Task<> send_refusal(Exchange& exchange, Failure failure) {
  Headers& headers = exchange.response().headers;
  headers.add("Cache-Status", "tessera; detail=error");
  headers.add("X-Cache", "MISS");
  if (failure.status == 429) headers.add("Retry-After", "1");
  return send_failure(exchange, std::move(failure));
}

tl::unexpected<Failure> url_too_long() {
  metrics::refused(metrics::Limit::url_bytes);
  return fail(414, "the URL is longer than limits.url_bytes");
}

tl::unexpected<Failure> header_too_large() {
  metrics::refused(metrics::Limit::header_bytes);
  return fail(431, "the header is larger than limits.header_bytes");
}

tl::unexpected<Failure> request_too_slow() {
  metrics::refused(metrics::Limit::slow_client);
  return fail(408, "the request came too slowly");
}

}  // namespace tessera::server
