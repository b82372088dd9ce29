#include "server/routing/header_rules.hpp"

#include <algorithm>

#include "server/clients/address.hpp"
#include "server/http/loops.hpp"
#include "server/http/media_type.hpp"

namespace tessera::server {
namespace {

void apply(const config::HeaderRules& rules, Headers& headers) {
  for (const std::string& name : rules.drop) headers.remove(name);
  for (const auto& [name, value] : rules.set) headers.set(name, value);
}

void append(Headers& headers, std::string_view name, std::string_view member) {
  const std::string before = headers.view().joined(name);
  headers.set(name, before + (before.empty() ? "" : ", ") + std::string(member));
}

/// Sets Access-Control-Allow-Origin if the request's origin is allowed.
bool allow_origin(const config::Cors& cors, const Request& request, Headers& response) {
  const auto is_listed = [&](std::string_view origin) {
    return std::find(cors.origins.begin(), cors.origins.end(), origin) != cors.origins.end();
  };
  const bool any = is_listed("*");
  if (!any) response.add("Vary", "Origin");
  const std::string_view origin = any ? "*" : request.headers.view().get("Origin").value_or("");
  if (is_listed(origin)) response.add("Access-Control-Allow-Origin", origin);
  return is_listed(origin);
}

}  // namespace

Headers forwarded_headers(const config::Settings& settings, const Resource& resource,
                          const Request& request) {
  const config::Route& route = *resource.route;
  Headers headers = end_to_end(request.headers.view());
  // An origin that builds its answer from these would let one client poison the cache for all.
  for (const auto* name : {"X-Forwarded-Host", "Forwarded", "X-Original-URL", "X-Rewrite-URL",
                           "X-HTTP-Method-Override", "Host", "Expect"}) {
    headers.remove(name);
  }
  if (!config::contains(settings.trusted_proxies, request.peer)) {
    for (const auto* name :
         {"X-Forwarded-Port", "X-Forwarded-Prefix", "X-Forwarded-Protocol", "X-Forwarded-Scheme",
          "X-Forwarded-Ssl", "X-Url-Scheme", "Front-End-Https"}) {
      headers.remove(name);
    }
  }
  if (route.preserve_host && !resource.host().empty()) headers.add("Host", resource.host());
  // On such a route only Tessera's own requests, to warm it, come by no TLS.
  headers.set("X-Forwarded-Proto",
              route.https_only || is_https(settings, request) ? "https" : "http");
  append(headers, "Via", "1.1 tessera");
  append(headers, "X-Forwarded-For", request.peer.to_string());
  apply(route.request_headers, headers);
  // After the rules, so that none can hide a loop.
  headers.set("CDN-Loop", extend_trail(request.headers.view()));
  return headers;
}

void decorate(const config::Route& route, const Request& request, Response& response) {
  Headers& headers = response.headers;
  const std::string_view type = essence(headers.view().get("Content-Type").value_or(""));
  if (equals_ignoring_case(type, "image/svg+xml")) {
    headers.add("Content-Security-Policy",
                "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:");
    headers.set("X-Content-Type-Options", "nosniff");
  }
  if (!route.cors.origins.empty()) {
    for (const auto* name : {"Access-Control-Allow-Origin", "Access-Control-Allow-Credentials",
                             "Access-Control-Expose-Headers"}) {
      headers.remove(name);
    }
    if (allow_origin(route.cors, request, headers)) {
      headers.add("Access-Control-Expose-Headers",
                  "Accept-Ranges, Age, Cache-Status, Content-Range, ETag, X-Cache");
    }
  }
  apply(route.response_headers, headers);
  if (response.status / 100 != 2 && response.status != 304) return;
  for (const auto& [name, value] : route.response_headers.set_on_success) headers.set(name, value);
}

bool answer_preflight(const config::Route& route, const Request& request, Response& response) {
  const HeaderView headers = request.headers.view();
  if (route.cors.origins.empty() || request.method != "OPTIONS" ||
      !headers.has("Access-Control-Request-Method")) {
    return false;
  }
  response.status = 204;
  if (!allow_origin(route.cors, request, response.headers)) return true;
  response.headers.add("Access-Control-Allow-Methods", "GET, HEAD, OPTIONS");
  if (const auto asked = headers.get("Access-Control-Request-Headers")) {
    response.headers.add("Access-Control-Allow-Headers", *asked);
  }
  const auto max_age = std::chrono::duration_cast<std::chrono::seconds>(route.cors.max_age);
  response.headers.add("Access-Control-Max-Age", std::to_string(max_age.count()));
  return true;
}

}  // namespace tessera::server
