#include "server/proxy/proxy.hpp"

#include <cmath>
#include <numeric>

#include "server/cache/respond.hpp"
#include "server/clients/address.hpp"
#include "server/http/loops.hpp"
#include "server/images/serve_image.hpp"
#include "server/proxy/serve_object.hpp"
#include "server/proxy/warming.hpp"
#include "server/telemetry/access_log.hpp"
#include "server/telemetry/metrics.hpp"

namespace tessera::server {
namespace {

Result<> route(Transaction& transaction) {
  const Request& request = transaction.request;
  if (request.method == "CONNECT") return fail(405, "Tessera is not a tunnel");
  auto resource = locate(transaction.settings(), request.host, request.target);
  if (!resource) return tl::unexpected(resource.error());
  transaction.resource = std::move(*resource);
  transaction.report.object = transaction.resource.key;
  return {};
}

Task<Result<>> finish_preflight(Transaction& transaction, Exchange& exchange) {
  transaction.report.outcome = Outcome::bypass;
  transaction.report.reason = Reason::preflight;
  exchange.response().headers.add("Cache-Status", "tessera; detail=preflight");
  exchange.response().headers.add("X-Cache", "BYPASS");
  co_return Result<>();
}

Task<Result<>> refuse(Failure failure) { co_return tl::unexpected(std::move(failure)); }

/// The step that answers the request.
Task<Result<>> dispatch(const Services& services, Transaction& transaction, Exchange& exchange,
                        ClientRates& rates) {
  const Request& request = transaction.request;
  const Report& report = transaction.report;
  const auto routed = route(transaction);
  if (!transaction.warming && !rates.admit(report.client, transaction.limits(), report.began)) {
    metrics::refused(metrics::Limit::client_rate);
    return refuse({429, "too many requests from this client (limits.client_rate)"});
  }
  if (!routed) return refuse(routed.error());
  if (auto passed = refuse_loop(request.headers.view()); !passed) return refuse(passed.error());
  if (answer_preflight(transaction.route(), request, exchange.response())) {
    return finish_preflight(transaction, exchange);
  }
  if (!transaction.warming) {
    auto allowed = check_signature(transaction.resource, request.target);
    if (!allowed) return refuse(allowed.error());
  }
  if (request.method != "GET" && request.method != "HEAD") {
    transaction.forwarding.cause = Forwarding::Cause::method;
    return relay(services.videos, transaction, exchange, {Reason::method});
  }
  if (transaction.wants_source()) return serve_image(services.images, transaction, exchange);
  return serve_object(services.videos, transaction, exchange);
}

void advise_retry(const config::Limits& limits, Response& response) {
  if (limits.client_rate == 0) return;
  response.headers.add("Retry-After",
                       std::to_string(std::lround(std::ceil(1 / limits.client_rate))));
}

/// Whether the reason tells anything of the object, and not only of the request.
bool is_about_object(const Report& report) {
  switch (report.reason) {
    case Reason::none:
    case Reason::method:
    case Reason::preflight:
    case Reason::head:
    case Reason::client_no_store:
    case Reason::client_no_cache:
      return false;
    case Reason::error:
      return report.status >= 500 && !report.object.empty();
    default:
      return true;
  }
}

void record(AccessLog& access_log, Transaction& transaction, const Response& response) {
  Report& report = transaction.report;
  report.status = response.status;
  const std::uint64_t sent = std::accumulate(report.sent.begin(), report.sent.end(), 0ULL);
  if (report.outcome != Outcome::bypass) metrics::count(metrics::Counter::requested_bytes, sent);
  if (is_about_object(report))
    transaction.cache.last_reasons.remember(report.object, report.reason);
  if (transaction.warming) return;
  const auto duration = std::chrono::steady_clock::now() - report.began;
  metrics::count(report, duration);
  access_log.write(transaction.request, report, duration);
}

/// `warming` is null for a client's request, and otherwise is `exchange`.
Task<> run(const Services& services, ClientRates& rates, Exchange& exchange,
           WarmingExchange* warming) {
  Transaction transaction{services.cache, services.generation.get_for_thread(), exchange.request()};
  transaction.warming = warming != nullptr;
  transaction.report.began = std::chrono::steady_clock::now();
  transaction.report.client = find_client(transaction.settings(), transaction.request);

  auto answered = co_await dispatch(services, transaction, exchange, rates);
  if (!answered) {
    transaction.report.outcome = Outcome::error;
    exchange.response() = {};
    stamp(transaction, exchange.response());
    if (answered.error().status == 429) advise_retry(transaction.limits(), exchange.response());
    co_await send_failure(exchange, std::move(answered.error()));
  }
  record(services.access_log, transaction, exchange.response());
  if (warming) warming->set_reason(transaction.report.reason);
}

}  // namespace

Task<> Proxy::handle(Exchange& exchange) { return run(services_, rates_, exchange, nullptr); }
Task<> Proxy::warm(WarmingExchange& exchange) {
  return run(services_, rates_, exchange, &exchange);
}

void Proxy::tick() {
  flush_hits(services_.cache.store);
  std::ignore = services_.generation.get_for_thread();
}

}  // namespace tessera::server
