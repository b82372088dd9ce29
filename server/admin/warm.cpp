#include <fmt/core.h>

#include <algorithm>
#include <boost/json/serialize.hpp>
#include <boost/json/value.hpp>

#include "server/admin/actions.hpp"
#include "server/admin/urls.hpp"
#include "server/cache/proxy.hpp"

namespace tessera::server::admin {
namespace {

namespace json = boost::json;

/// A GET whose response is counted and thrown away.
class DiscardingExchange : public Exchange {
 public:
  explicit DiscardingExchange(const NamedObject& object)
      : request_{.method = "GET", .target = object.target, .host = object.host} {
    request_.peer = config::Address::parse("127.0.0.1").value_or(config::Address());
  }

  [[nodiscard]] const Request& request() const override { return request_; }
  Response& response() override { return response_; }
  Task<Result<std::string_view>> read() override { co_return std::string_view(); }
  void abort() override { aborted_ = true; }

  Task<bool> send(storage::Slice bytes) override {
    if (bytes_ == 0 && is_explained_failure() && !bytes.in_file()) {
      const std::string_view text(bytes.data, std::min(bytes.size, kLongestExplanation));
      explanation_.assign(text.begin(),
                          std::ranges::find_if(text, [](char c) { return c < ' ' || c > '~'; }));
    }
    bytes_ += bytes.size;
    co_return true;
  }

  [[nodiscard]] std::uint64_t bytes() const { return bytes_; }
  [[nodiscard]] std::string_view outcome() const { return header("X-Cache"); }

  /// Why the object was not warmed; empty if it was.
  [[nodiscard]] std::string error() const {
    if (!explanation_.empty()) return explanation_;
    if (response_.status >= 300) return fmt::format("the origin answered {}", response_.status);
    if (aborted_) return "the transfer was cut short";
    if (outcome() == "BYPASS") return "the response was relayed without being stored";
    return {};
  }

 private:
  static constexpr std::uint64_t kLongestExplanation = 300;

  [[nodiscard]] std::string_view header(std::string_view name) const {
    return response_.headers.view().get(name).value_or("");
  }
  [[nodiscard]] bool is_explained_failure() const {
    return response_.status >= 400 && header("Content-Type").starts_with("text/plain");
  }

  Request request_;
  Response response_;
  std::uint64_t bytes_ = 0;
  std::string explanation_;
  bool aborted_ = false;
};

struct Warming {
  unsigned status = 0;
  std::string outcome = "ERROR";
  std::uint64_t bytes = 0;
  std::string error;
};

/// Warms the objects at `url` up to the first failure.
Task<Warming> warm_url(const config::Settings& settings, Proxy& proxy, std::string_view url) {
  Warming warming;
  const auto objects = objects_at(settings, url);
  if (!objects) {
    warming.status = objects.error().status;
    warming.error = objects.error().message;
    co_return warming;
  }
  for (const NamedObject& object : *objects) {
    DiscardingExchange exchange(object);
    co_await proxy.warm(exchange);
    warming.status = exchange.response().status;
    warming.outcome = exchange.outcome();
    warming.bytes += exchange.bytes();
    warming.error = exchange.error();
    if (!warming.error.empty()) break;
  }
  co_return warming;
}

json::object describe(const json::value& url, const Warming& warming) {
  json::object result{{"url", url},
                      {"status", warming.status},
                      {"outcome", warming.outcome},
                      {"bytes", warming.bytes}};
  if (!warming.error.empty()) result["error"] = warming.error;
  return result;
}

/// Null unless the order is exactly a list of strings under "urls".
const json::array* urls_of(const json::object& order) {
  const json::value* field = order.size() == 1 ? order.if_contains("urls") : nullptr;
  const json::array* urls = field != nullptr ? field->if_array() : nullptr;
  return urls != nullptr && std::ranges::all_of(*urls, &json::value::is_string) ? urls : nullptr;
}

}  // namespace

Task<Result<std::string>> warm(const config::Settings& settings, Proxy& proxy,
                               const json::object& order) {
  const json::array* urls = urls_of(order);
  if (urls == nullptr) co_return fail(400, "give one field, urls: a list of strings");
  json::array results;
  std::size_t failed = 0;
  for (const json::value& url : *urls) {
    const Warming warming = co_await warm_url(settings, proxy, url.get_string());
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
