#include "server/cache/relay.hpp"

#include <algorithm>

#include "server/cache/reader.hpp"
#include "server/http/hops.hpp"
#include "server/http/target.hpp"
#include "server/routing/location.hpp"

namespace tessera::server {
namespace {

/// Reads ascending ranges out of an origin's body, holding one read of it at a time.
class TransferReader {
 public:
  explicit TransferReader(Transfer transfer) : transfer_(std::move(transfer)) {}

  static std::optional<Piece> read_resident(ByteRange) { return std::nullopt; }
  static bool awaits_origin(ByteRange) { return true; }

  Task<Result<Piece>> read(ByteRange range) {
    while (transfer_.position + received_.size() <= range.first) {
      transfer_.position += received_.size();
      auto bytes = co_await transfer_.body->read();
      if (!bytes) co_return tl::unexpected(bytes.error());
      if (bytes->empty() && transfer_.end) co_return fail(502, "the origin cut the body short");
      if (bytes->empty()) co_return Piece();
      received_ = *bytes;
    }
    const auto wanted = received_.substr(range.first - transfer_.position, range.size());
    co_return Piece{storage::Slice::of(wanted), Source::origin};
  }

 private:
  Transfer transfer_;
  std::string_view received_;
};

bool is_safe(std::string_view method) {
  return method == "GET" || method == "HEAD" || method == "OPTIONS" || method == "TRACE";
}

/// The keys on the request's own route that a URL in an origin's header may name.
std::vector<std::string> keys_named_by(const Transaction& transaction, std::string_view value) {
  const config::Route& route = transaction.route();
  const Request& request = transaction.request;
  std::vector<std::string> references{
      public_location(transaction.settings(), transaction.resource, request, value)
          .value_or(std::string(value))};
  // The origin may not know of the prefix.
  if (route.strip_prefix && value.starts_with('/')) {
    references.push_back(route.prefix +
                         std::string(value.substr(route.prefix.ends_with('/') ? 1 : 0)));
  }
  std::vector<std::string> keys;
  for (const std::string& each : references) {
    const auto target = resolve_reference({request.host, request.target}, each);
    if (!target) continue;
    auto named = locate(transaction.settings(), request.host, *target);
    if (named && named->route == &route)
      std::ranges::move(purge_keys(transaction.settings(), {request.host, *target}, *named),
                        std::back_inserter(keys));
  }
  return keys;
}

void invalidate(const Transaction& transaction, HeaderView response) {
  const auto purge = [&](std::string key) {
    transaction.store().purger().purge({.value = std::move(key)}, [](const auto&) {});
  };
  const Url url{transaction.request.host, transaction.request.target};
  std::ranges::for_each(purge_keys(transaction.settings(), url, transaction.resource), purge);
  for (const std::string_view name : {"Location", "Content-Location"}) {
    const auto value = response.get(name);
    if (value) std::ranges::for_each(keys_named_by(transaction, *value), purge);
  }
}

/// Cuts the client's answer out of one that the cache asked for on its own terms, if it can be.
std::optional<Selection> select_within(Transaction& transaction, const Transfer& transfer,
                                       Response& response) {
  auto ranges = requested_ranges(transaction);
  const bool partial = response.status == 206;
  if (ranges.size() > 1 || (partial && !transfer.total)) return std::nullopt;
  if (partial) response.status = 200;
  response.length = transfer.total;
  response.headers.remove("Content-Range");
  response.headers.remove("Accept-Ranges");
  Selection selection = select(transaction, ranges, response);
  for (const ByteRange& range : selection.ranges) {
    if (partial && (range.first < transfer.position || range.last >= *transfer.end)) return {};
  }
  return selection;
}

/// What the client is told of a response that is not stored.
Response head_for_client(const OriginResponse& response) {
  Response head = response.head;
  take_on_hops(head.headers, response.hops, nullptr);
  return head;
}

/// Sends the client's request as it came.
Task<Result<Relay>> forward(Transaction& transaction, Exchange& exchange) {
  const Request& request = transaction.request;
  OriginRequest forwarded{request.method, transaction.resource.target(),
                          transaction.forwarded_headers(), request.has_body ? &exchange : nullptr,
                          request.body_length};
  transaction.pass_interims(forwarded);
  if (transaction.report.reason == Reason::upgrade) {
    forwarded.headers.add("Connection", "Upgrade");
    forwarded.headers.add("Upgrade", "websocket");
  } else if (transaction.route().follow_redirects && !request.has_body &&
             (request.method == "GET" || transaction.is_head())) {
    forwarded.method = "GET";
    forwarded.follow_redirects = true;
  }
  auto answer =
      co_await transaction.cache.origins.fetch(transaction.upstream(), std::move(forwarded));
  if (!answer) co_return tl::unexpected(answer.error());
  const Response& response = exchange.response() = head_for_client(*answer);
  if (!is_safe(request.method) && response.status < 400)
    invalidate(transaction, response.headers.view());
  if (const auto located = locate_transfer(response); located && response.status / 100 == 2) {
    transaction.report.size = located->total;
    if (response.status == 206) transaction.report.range = {located->position, *located->end - 1};
  }
  Relay relay{std::move(*answer)};
  if (!transaction.is_head()) relay.selection.ranges.push_back({0, UINT64_MAX - 1});
  co_return relay;
}

}  // namespace

Task<Result<Relay>> open_relay(Transaction& transaction, Exchange& exchange, Pass pass) {
  Report& report = transaction.report;
  const bool head_missed = transaction.is_head() && report.outcome == Outcome::miss;
  report.outcome = head_missed ? Outcome::miss : Outcome::bypass;
  report.reason = pass.reason;
  transaction.forwarding = {transaction.forwarding.cause};

  if (auto transfer = pass.response ? locate_transfer(pass.response->head) : std::nullopt) {
    exchange.response() = head_for_client(*pass.response);
    if (auto selection = select_within(transaction, *transfer, exchange.response())) {
      co_return Relay{std::move(*pass.response), std::move(*transfer), std::move(*selection)};
    }
  }
  pass.response.reset();
  co_return co_await forward(transaction, exchange);
}

Task<Result<>> send_relay(Transaction& transaction, Exchange& exchange, Relay relay) {
  relay.transfer.body = std::move(relay.response.body);
  TransferReader reader(std::move(relay.transfer));
  co_return co_await send_selection(transaction, exchange, relay.selection, reader);
}

}  // namespace tessera::server
