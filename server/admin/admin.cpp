#include "server/admin/admin.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <boost/json/parse.hpp>

#include "policy/base/percent.hpp"
#include "server/admin/access.hpp"
#include "server/admin/actions.hpp"
#include "server/admin/status_page.hpp"
#include "server/cache/cache.hpp"
#include "server/http/target.hpp"
#include "server/images/images.hpp"
#include "server/placement/placement.hpp"
#include "server/proxy/proxy.hpp"
#include "server/telemetry/exposition.hpp"
#include "server/video/videos.hpp"

namespace tessera::server {
namespace {

namespace json = boost::json;

constexpr std::uint64_t kLargestOrder = config::MiB;
constexpr std::size_t kDeepestOrder = 4;

constexpr std::string_view kText = "text/plain; charset=utf-8";
constexpr std::string_view kJson = "application/json";
constexpr std::string_view kPrometheus = "text/plain; version=0.0.4; charset=utf-8";

/// No HTML form can send this type, so no web page can post an order unasked.
bool sends_json(const Request& request) {
  const std::string_view type = request.headers.view().get("Content-Type").value_or("");
  return equals_ignoring_case(type.substr(0, type.find_first_of("; \t")), kJson);
}

Result<json::object> parse_order(std::string_view text) {
  json::parse_options options;
  options.max_depth = kDeepestOrder;
  json::error_code error;
  json::value order = json::parse(text, error, {}, options);
  if (error) return fail(400, "the body is not valid JSON: " + error.message());
  if (!order.is_object()) return fail(400, "the body must be a JSON object");
  return std::move(order.get_object());
}

Task<Result<json::object>> read_order(Exchange& exchange) {
  const Request& request = exchange.request();
  if (!sends_json(request)) co_return fail(415, "Content-Type must be application/json");
  if (request.body_length.value_or(0) <= kLargestOrder) {
    const auto text = co_await read_all(exchange, kLargestOrder);
    if (!text) co_return tl::unexpected(text.error());
    if (const auto& whole = *text) co_return parse_order(*whole);
  }
  co_return fail(413, "the body is larger than " + config::format_size(kLargestOrder));
}

Result<std::string> url_parameter(std::string_view target) {
  const std::vector<std::string> members = query_members(target);
  if (members.size() != 1 || name_of(members.front()) != "url") {
    return fail(400, "give one parameter, url, and percent-encode any & or + in it");
  }
  std::string url(value_of(members.front()));
  std::ranges::replace(url, '+', ' ');  // As forms and curl encode a space.
  return policy::percent_decode(url);
}

}  // namespace

Admin::Admin(Proxy& proxy, Placement& placement, std::function<double()> alpha_in_force)
    : services_(proxy.services()),
      proxy_(proxy),
      placement_(placement),
      alpha_in_force_(std::move(alpha_in_force)) {}

struct Admin::Endpoint {
  std::string_view method;
  std::string_view path;
  Answer (Admin::*answer)(Exchange&);
  std::string_view content_type;
  bool open_to_all = false;  ///< Load balancers' probes carry no token.
};

Result<const Admin::Endpoint*> Admin::endpoint_for(Exchange& exchange, std::string_view token) {
  static constexpr std::array kEndpoints{
      Endpoint{"GET", "/healthz", &Admin::health, kText, true},
      Endpoint{"GET", "/readyz", &Admin::readiness, kText, true},
      Endpoint{"GET", "/metrics", &Admin::scrape, kPrometheus},
      Endpoint{"GET", "/object", &Admin::inspect, kJson},
      Endpoint{"GET", "/top", &Admin::top, kJson},
      Endpoint{"POST", "/purge", &Admin::purge, kJson},
      Endpoint{"POST", "/warm", &Admin::warm, kJson},
      Endpoint{"POST", "/placement/refresh", &Admin::refresh_plan, kJson},
  };
  const Request& request = exchange.request();
  Headers& response = exchange.response().headers;
  const auto path = path_of(request.target);
  const auto* endpoint = std::ranges::find(kEndpoints, path, &Endpoint::path);
  if (endpoint == kEndpoints.end() || !endpoint->open_to_all) {
    if (const auto allowed = admin::authorize(request, token); !allowed) {
      if (allowed.error().status == 401) response.add("WWW-Authenticate", "Bearer");
      return tl::unexpected(allowed.error());
    }
  }
  if (endpoint == kEndpoints.end()) {
    std::string message = "no such admin route; there are /";
    for (const Endpoint& known : kEndpoints) message.append(" ").append(known.path);
    return fail(404, std::move(message));
  }
  const bool reads = endpoint->method == "GET";
  if (request.method != endpoint->method && !(reads && request.method == "HEAD")) {
    response.add("Allow", reads ? "GET, HEAD" : endpoint->method);
    return fail(405, fmt::format("{} takes {}", path, endpoint->method));
  }
  return endpoint;
}

Task<> Admin::handle(Exchange& exchange) {
  const std::string token = services_.settings()->admin.token;
  if (const admin::PageFile* file = admin::page_file_at(exchange.request().target)) {
    co_return co_await admin::send_page_file(exchange, *file, token);
  }
  const auto endpoint = endpoint_for(exchange, token);
  if (!endpoint) co_return co_await send_failure(exchange, endpoint.error());
  auto body = co_await (this->*(*endpoint)->answer)(exchange);
  if (!body) co_return co_await send_failure(exchange, body.error());
  if (!body->ends_with('\n')) *body += '\n';
  exchange.response().headers.add("Cache-Control", "no-store");
  co_await send_text(exchange, 200, (*endpoint)->content_type, std::move(*body));
}

Admin::Answer Admin::health(Exchange& /*exchange*/) { co_return "ok"; }

Admin::Answer Admin::readiness(Exchange& /*exchange*/) {
  if (!ready_) co_return fail(503, "not taking traffic: starting or draining");
  co_return "ready";
}

Admin::Answer Admin::scrape(Exchange& /*exchange*/) {
  const GenerationPtr generation = services_.generation.get();
  metrics::Snapshot snapshot{.totals = metrics::totals(),
                             .memory = services_.cache.store.memory_stats(),
                             .disk = services_.cache.store.disk_stats(),
                             .buffered_bytes = services_.cache.store.buffered_bytes(),
                             .resizer = services_.images.resizer.stats(),
                             .alpha = generation->settings.policy.alpha,
                             .current_alpha = alpha_in_force_(),
                             .origin_health = services_.cache.origins.health(),
                             .plan = placement_.stats(),
                             .viewers = services_.videos.audience.size(),
                             .streams = services_.videos.admission.stats()};
  const Redirects& redirects = generation->redirects;
  for (const config::Origin& target : redirects.targets()) {
    snapshot.target_health.emplace_back(target.name, redirects.healthy(target));
  }
  co_return metrics::expose(snapshot);
}

Admin::Answer Admin::refresh_plan(Exchange& /*exchange*/) { return placement_.refresh(); }

Admin::Answer Admin::inspect(Exchange& exchange) {
  const auto url = url_parameter(exchange.request().target);
  if (!url) co_return tl::unexpected(url.error());
  co_return co_await admin::inspect(services_, *url);
}

Admin::Answer Admin::top(Exchange& /*exchange*/) { co_return admin::top(); }

Admin::Answer Admin::purge(Exchange& exchange) {
  const auto order = co_await read_order(exchange);
  if (!order) co_return tl::unexpected(order.error());
  co_return co_await admin::purge(services_, *order);
}

Admin::Answer Admin::warm(Exchange& exchange) {
  const auto order = co_await read_order(exchange);
  if (!order) co_return tl::unexpected(order.error());
  const config::SettingsPtr settings = services_.settings();
  co_return co_await admin::warm(*settings, proxy_, *order);
}

}  // namespace tessera::server
