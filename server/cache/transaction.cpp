#include "server/cache/transaction.hpp"

#include "server/http/caching.hpp"
#include "server/routing/header_rules.hpp"
#include "server/telemetry/metrics.hpp"
#include "server/telemetry/top_objects.hpp"

namespace tessera::server {
namespace {

constexpr std::size_t kHitsInBatch = 128;
thread_local std::vector<storage::Hit> unreported_hits;
thread_local HitSampler sampler;

Task<> send_interim(Exchange& exchange, const config::Route& route, Response interim) {
  interim.headers.remove("Set-Cookie");
  for (const std::string& name : route.response_headers.drop) interim.headers.remove(name);
  co_await exchange.send_interim(interim);
}

}  // namespace

std::uint64_t Transaction::client() const {
  const auto& bytes = report.client.bytes;
  return storage::hash({reinterpret_cast<const char*>(bytes.data()), bytes.size()});
}

std::uint64_t Transaction::viewer() const {
  return client() ^ storage::hash(request.headers.view().get("User-Agent").value_or(""));
}

Headers Transaction::forwarded_headers() const {
  return server::forwarded_headers(settings(), resource, request);
}

OriginRequest Transaction::origin_request() const {
  OriginRequest get{.target = resource.target(),
                    .headers = forwarded_headers(),
                    .follow_redirects = follows_redirects()};
  make_unconditional(get.headers);
  return get;
}

void Transaction::pass_interims(OriginRequest& asked) const {
  if (!exchange) return;
  asked.on_interim = [this](Response interim) {
    return send_interim(*exchange, route(), std::move(interim));
  };
}

void Transaction::count_hit(const storage::Object& object, storage::PartId part,
                            std::uint64_t bytes) const {
  const storage::Time now = storage::now();
  // A Vary directory has no bytes, and its alternative is counted next.
  if (const unsigned weight = bytes > 0 ? sampler.weigh(now) : 0) {
    top_objects().add(resource.key, weight, now);
  }
  unreported_hits.push_back(
      {now, object.id(), {part, bytes}, client(), object.play(part), playback ? viewer() : 0});
  if (unreported_hits.size() >= kHitsInBatch) flush_hits(store());
}

void Transaction::count_collapsed() {
  if (!std::exchange(forwarding.collapsed, true))
    metrics::count(metrics::Counter::collapsed_requests);
}

BackgroundRequest::BackgroundRequest(const Transaction& client)
    : request(client.request),
      transaction{client.cache, client.generation, request, client.resource} {
  request.method = "GET";
  make_unconditional(request.headers);
  transaction.longest_assumed = client.longest_assumed;
  transaction.resource.redirected = true;  // There is no client to send elsewhere.
}

void flush_hits(storage::Store& store) {
  if (unreported_hits.empty()) return;
  store.parts().record_hits(unreported_hits);
  unreported_hits.clear();
}

}  // namespace tessera::server
