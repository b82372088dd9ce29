#include <fmt/format.h>

#include <algorithm>
#include <boost/json/serialize.hpp>
#include <boost/json/value.hpp>

#include "policy/streams/loss.hpp"
#include "server/admin/actions.hpp"
#include "server/admin/warm_playlist.hpp"
#include "server/proxy/proxy.hpp"
#include "server/proxy/warming.hpp"
#include "server/routing/urls.hpp"

namespace tessera::server::admin {
namespace {

namespace json = boost::json;

struct Warming {
  unsigned status = 0;
  std::string outcome = "ERROR";
  Reason reason = Reason::error;
  std::uint64_t bytes = 0;
  std::string error;
  std::optional<NamedWarming> named;  ///< Of a playlist.
};

/// Warms the objects at `url` up to the first failure.
Task<Warming> warm_url(const config::Settings& settings, Proxy& proxy, std::string_view url,
                       std::optional<policy::Seconds> first) {
  Warming warming;
  const auto objects = objects_at(settings, url);
  if (!objects) {
    warming.status = objects.error().status;
    warming.error = objects.error().message;
    co_return warming;
  }
  for (const NamedObject& object : *objects) {
    WarmingExchange exchange(Request{
        .method = "GET",
        .target = object.target,
        .host = object.host,
        .over_tls = url.starts_with('/') ? settings.expects_https() : url.starts_with("https:")});
    warming.named = co_await warm_with_named(proxy, settings, exchange, first);
    warming.status = exchange.response().status;
    warming.outcome = exchange.outcome();
    warming.reason = exchange.reason();
    warming.bytes += exchange.bytes();
    warming.error = exchange.error();
    if (const auto& named = warming.named) {
      warming.bytes += named->bytes;
      // A playlist that may not be stored has done its part if its segments are.
      if (named->warmed > 0 || !named->error.empty()) warming.error = named->error;
    }
    if (!warming.error.empty()) break;
  }
  co_return warming;
}

json::object describe(const json::value& url, const Warming& warming) {
  json::object result{{"url", url},
                      {"status", warming.status},
                      {"outcome", warming.outcome},
                      {"bytes", warming.bytes}};
  if (warming.reason != Reason::none) result["reason"] = name_of(warming.reason);
  if (const auto& named = warming.named) {
    result["named"] = {
        {"warmed", named->warmed}, {"failed", named->failed}, {"skipped", named->skipped}};
  }
  if (!warming.error.empty()) result["error"] = warming.error;
  return result;
}

/// Null unless the order is a list of strings under "urls", with nothing else but "seconds".
const json::array* urls_of(const json::object& order) {
  const json::value* field =
      order.size() == 1 + order.count("seconds") ? order.if_contains("urls") : nullptr;
  const json::array* urls = field != nullptr ? field->if_array() : nullptr;
  return urls != nullptr && std::ranges::all_of(*urls, &json::value::is_string) ? urls : nullptr;
}

}  // namespace

Task<Result<std::string>> warm(const config::Settings& settings, Proxy& proxy,
                               const json::object& order) {
  const json::array* urls = urls_of(order);
  if (urls == nullptr)
    co_return fail(400, "give urls, a list of strings, and no other field but seconds");
  std::optional<policy::Seconds> first;
  if (const json::value* seconds = order.if_contains("seconds")) {
    first = policy::Seconds(seconds->is_number() ? seconds->to_number<double>() : 0);
    if (first->count() <= 0 || *first > policy::streams::kLongestVideo) {
      co_return fail(400, fmt::format("seconds must be a number above 0, up to {}",
                                      policy::streams::kLongestVideo.count()));
    }
  }
  json::array results;
  std::size_t failed = 0;
  for (const json::value& url : *urls) {
    const Warming warming = co_await warm_url(settings, proxy, url.get_string(), first);
    if (!warming.error.empty()) ++failed;
    results.push_back(describe(url, warming));
  }
  json::object answer;
  answer["warmed"] = urls->size() - failed;
  answer["failed"] = failed;
  answer["results"] = std::move(results);
  co_return json::serialize(answer);
}

}  // namespace tessera::server::admin
