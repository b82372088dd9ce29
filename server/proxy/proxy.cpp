#include "server/proxy/proxy.hpp"

#include <cmath>
#include <numeric>

#include "config/url.hpp"
#include "server/cache/respond.hpp"
#include "server/clients/address.hpp"
#include "server/http/loops.hpp"
#include "server/http/target.hpp"
#include "server/proxy/serve_object.hpp"
#include "server/proxy/serve_purge.hpp"
#include "server/proxy/serve_transform.hpp"
#include "server/proxy/warming.hpp"
#include "server/routing/access.hpp"
#include "server/routing/header_rules.hpp"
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

Task<Result<>> end_in(Result<> result) { co_return result; }

Result<> send_to_https(Transaction& transaction, Response& response) {
  const Request& request = transaction.request;
  const std::string_view name = without_port(request.host);
  if (!config::is_host(name)) return fail(400, "the host is malformed");
  response = {request.method == "GET" || transaction.is_head() ? 301U : 308U, {}, 0};
  response.headers.add("Location", fmt::format("https://{}{}", name, request.target));
  stamp_own_answer(transaction, Reason::https_only, response);
  return {};
}

/// Ends a client's request that is not for the store or the origin; nothing for one that is.
std::optional<Result<>> screen(Transaction& transaction, Response& response) {
  const Request& request = transaction.request;
  const config::Route& route = transaction.route();
  if (auto allowed = check_client(route, transaction.report.client); !allowed) return allowed;
  if (route.https_only && !is_https(transaction.settings(), request))
    return send_to_https(transaction, response);
  if (answer_preflight(route, request, response)) {
    stamp_own_answer(transaction, Reason::preflight, response);
    return Result<>();
  }
  auto allowed = check_method(route, request.method);
  if (allowed) allowed = check_signature(transaction.resource, request);
  return allowed ? std::nullopt : std::optional(allowed);
}

void describe_failure(Transaction& transaction, unsigned status, Response& response) {
  transaction.report.outcome = Outcome::error;
  response = {status};
  stamp(transaction, response);
  if (const double rate = transaction.limits().client_rate; status == 429 && rate > 0) {
    response.headers.add("Retry-After", std::to_string(std::lround(std::ceil(1 / rate))));
  }
  if (status == 405 && transaction.resource.route && !transaction.route().methods.empty()) {
    response.headers.add("Allow", allowed_methods(transaction.route()));
  }
}

/// Whether the reason tells anything of the object, and not only of the request.
bool is_about_object(const Report& report) {
  switch (report.reason) {
    case Reason::none:
    case Reason::method:
    case Reason::preflight:
    case Reason::https_only:
    case Reason::purge:
    case Reason::upgrade:
    case Reason::cookie:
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

}  // namespace

Task<Result<>> Proxy::dispatch(Transaction& transaction, Exchange& exchange) {
  const Request& request = transaction.request;
  const Report& report = transaction.report;
  auto routed = route(transaction);
  if (!transaction.warming && !rates_.admit(report.client, transaction.limits(), report.began)) {
    metrics::refused(metrics::Limit::client_rate);
    return end_in(fail(429, "too many requests from this client (limits.client_rate)"));
  }
  if (routed) routed = refuse_loop(request.headers.view());
  if (!routed) return end_in(std::move(routed));
  if (!transaction.route().purge_from.empty() && request.method == "PURGE")
    return serve_purge(transaction, exchange);
  if (auto ended = transaction.warming ? std::nullopt : screen(transaction, exchange.response())) {
    return end_in(std::move(*ended));
  }
  if (request.method != "GET" && request.method != "HEAD") {
    transaction.forwarding.cause = Forwarding::Cause::method;
    return relay(services_.videos, transaction, exchange, {Reason::method});
  }
  if (asks_for_websocket(request) && transaction.limits().tunnels > 0)
    return tunnels_.serve(transaction, exchange);
  if (transaction.wants_source()) return serve_transform(services_, transaction, exchange);
  return serve_object(services_.videos, transaction, exchange);
}

Task<> Proxy::run(Exchange& exchange, WarmingExchange* warming) {
  Transaction transaction{services_.cache, services_.generation.get_for_thread(),
                          exchange.request()};
  transaction.warming = warming != nullptr;
  transaction.exchange = &exchange;
  transaction.report.began = std::chrono::steady_clock::now();
  transaction.report.client = find_client(transaction.settings(), transaction.request);

  auto answered = co_await dispatch(transaction, exchange);
  if (!answered) {
    describe_failure(transaction, answered.error().status, exchange.response());
    co_await send_failure(exchange, std::move(answered.error()));
  }
  record(services_.access_log, transaction, exchange.response());
  if (warming) warming->set_reason(transaction.report.reason);
}

Task<> Proxy::handle(Exchange& exchange) { return run(exchange, nullptr); }
Task<> Proxy::warm(WarmingExchange& exchange) { return run(exchange, &exchange); }

void Proxy::tick() {
  flush_hits(services_.cache.store);
  std::ignore = services_.generation.get_for_thread();
}

}  // namespace tessera::server
