#include "server/proxy/tunnel.hpp"

#include <algorithm>
#include <boost/asio/this_coro.hpp>

#include "server/cache/relay.hpp"
#include "server/telemetry/metrics.hpp"

namespace tessera::server {
namespace {

/// Moves bytes both ways, one read at a time, until a side closes or both are idle.
class Pumps {
 public:
  Pumps(Exchange& client, Tunnel& origin, Report& report)
      : client_(client), origin_(origin), report_(report) {}

  Task<> run(config::Duration idle_limit) {
    const Executor executor = co_await boost::asio::this_coro::executor;
    spawn(executor, to_origin());
    spawn(executor, to_client());
    while (running_ == 2 && Clock::now() < moved_at_ + idle_limit) {
      const auto left = std::chrono::ceil<config::Duration>(moved_at_ + idle_limit - Clock::now());
      static_cast<void>(co_await ended_.wait_for(ended_.epoch(), left));
    }
    origin_.close();
    client_.abort();
    while (running_ > 0) co_await ended_.wait(ended_.epoch());
  }

 private:
  using Clock = std::chrono::steady_clock;

  /// Counts a pump out, however it ends.
  auto at_end() {
    const auto end = [](Pumps* pumps) {
      --pumps->running_;
      pumps->ended_.notify();
    };
    return std::unique_ptr<Pumps, decltype(end)>(this, end);
  }

  Task<> to_origin() {
    const auto guard = at_end();
    for (bool open = true; open; moved_at_ = Clock::now()) {
      const auto bytes = co_await client_.read();
      if (!bytes || bytes->empty()) break;
      open = co_await origin_.write(*bytes);
    }
  }

  Task<> to_client() {
    const auto guard = at_end();
    for (bool open = true; open; moved_at_ = Clock::now()) {
      const auto bytes = co_await origin_.read();
      if (!bytes || bytes->empty()) break;
      open = co_await client_.send(storage::Slice::of(*bytes));
      if (open) report_.sent[static_cast<std::size_t>(Source::origin)] += bytes->size();
    }
  }

  Exchange& client_;
  Tunnel& origin_;
  Report& report_;
  Signal ended_;
  int running_ = 2;
  Clock::time_point moved_at_ = Clock::now();
};

}  // namespace

bool asks_for_websocket(const Request& request) {
  const HeaderView headers = request.headers.view();
  const auto protocol = headers.get("Upgrade");
  if (!protocol || !equals_ignoring_case(*protocol, "websocket")) return false;
  const std::string options = headers.joined("Connection");
  return request.method == "GET" && request.protocol == "HTTP/1.1" && !request.has_body &&
         std::ranges::any_of(split_list(options),
                             [](auto option) { return is_one_of(option, {"Upgrade"}); });
}

Task<Result<>> Tunnels::serve(Transaction& transaction, Exchange& exchange) {
  const auto leave = [](Tunnels* tunnels) { --tunnels->count_; };
  const std::unique_ptr<Tunnels, decltype(leave)> place(this, leave);
  if (++count_ > transaction.limits().tunnels) {
    metrics::refused(metrics::Limit::tunnels);
    co_return fail(503, "too many WebSockets are open (limits.tunnels)");
  }
  Pass pass{Reason::upgrade};
  auto opened = co_await open_relay(transaction, exchange, std::move(pass));
  if (!opened) co_return tl::unexpected(opened.error());
  if (!opened->response.tunnel)
    co_return co_await send_relay(transaction, exchange, std::move(*opened));

  opened->response.body.reset();  // Frees its place among the origin's connections.
  stamp(transaction, exchange.response());
  const bool connected = co_await exchange.send(storage::Slice::of(""));
  Pumps pumps(exchange, *opened->response.tunnel, transaction.report);
  if (connected) co_await pumps.run(transaction.settings().timeouts.tunnel);
  co_return Result<>();
}

}  // namespace tessera::server
