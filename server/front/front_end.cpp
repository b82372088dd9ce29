#include "server/front/front_end.hpp"

#include <boost/asio/ip/v6_only.hpp>
#include <boost/asio/post.hpp>
#include <deque>
#include <thread>
#include <unordered_map>

#include "config/text.hpp"
#include "config/url.hpp"
#include "policy/base/mutex.hpp"
#include "server/clients/limits.hpp"
#include "server/front/connection.hpp"
#include "server/telemetry/metrics.hpp"
#include "storage/logging.hpp"

namespace tessera::server {
namespace {

namespace asio = boost::asio;
using Acceptor = asio::basic_socket_acceptor<Tcp, Executor>;

constexpr std::chrono::milliseconds kTick{100};

struct Loop {
  std::unordered_map<Connection*, bool> connections;  ///< With whether each is a client's.
  asio::io_context context{1};
  /// Asio makes a loop's descriptors on first use, by when clients could have taken them all.
  const Timer makes_descriptors{context.get_executor()};
  std::jthread thread;
};

struct Listener {
  Acceptor acceptor;
  Handler& handler;
  Port port;
};

}  // namespace

class FrontEnd::State {
 public:
  explicit State(const config::SettingsPtr& settings)
      : settings_(settings), loops_(settings->threads) {
    apply(prepare(settings));
  }

  void apply(Prepared prepared) {
    const Lock lock(mutex_);
    // A TLS listener outlives its removal from the settings, and still needs certificates.
    if (prepared.certificates) certificates_ = std::move(prepared.certificates);
    settings_.replace(std::move(prepared.settings));
  }

  Executor executor() { return loops_.front().context.get_executor(); }

  config::Endpoint listen(config::Endpoint endpoint, Handler& handler, Port port) {
    const Tcp::endpoint address(asio::ip::make_address(endpoint.address.to_string()),
                                endpoint.port);
    Acceptor acceptor(executor());
    ErrorCode error;
    acceptor.open(address.protocol(), error);
    if (!error) acceptor.set_option(Acceptor::reuse_address(true), error);
    if (!error && address.address().is_v6())
      acceptor.set_option(asio::ip::v6_only(has_v4_listener(endpoint.port)), error);
    if (!error) acceptor.bind(address, error);
    if (!error) acceptor.listen(Acceptor::max_listen_connections, error);
    if (error) {
      throw std::runtime_error(fmt::format("cannot listen on {}: {}", config::to_string(endpoint),
                                           config::lower_case(error.message())));
    }
    endpoint.port = acceptor.local_endpoint().port();
    listeners_.push_back({std::move(acceptor), handler, port});
    return endpoint;
  }

  void start(std::function<void()> on_tick) {
    on_tick_ = std::move(on_tick);
    for (Listener& listener : listeners_) spawn(executor(), accept(listener));
    for (Loop& loop : loops_) {
      spawn(loop.context.get_executor(), tick(loop));
      loop.thread = std::jthread([this, &loop] {
        ::pthread_setname_np(::pthread_self(), "loop");
        loop.context.run();
        on_tick_();
      });
    }
  }

  void drain() {
    const config::Timeouts timeouts = settings_.get()->timeouts;
    if (timeouts.drain_delay.count() > 0) {
      spdlog::info("not ready; serving on for {}", config::format_duration(timeouts.drain_delay));
      std::this_thread::sleep_for(timeouts.drain_delay);
    }
    spdlog::info("draining for up to {}", config::format_duration(timeouts.drain));
    draining_ = true;
    asio::post(executor(), [this] {
      for (Listener& listener : listeners_) {
        if (listener.port != Port::admin) listener.acceptor.close();
      }
    });
    if (const std::int64_t left = wait_for_clients(timeouts.drain); left != 0) {
      spdlog::warn("timeouts.drain has passed; cutting {} connections", left);
    }
    stop();
  }

  void stop() {
    for (Loop& loop : loops_) loop.context.stop();
    for (Loop& loop : loops_) loop.thread = {};
  }

 private:
  /// On a loop, and valid until that next runs anything else.
  [[nodiscard]] const config::Settings& settings() const { return *settings_.get_for_thread(); }

  /// `[::]` takes IPv4 too, unless that is listed beside it.
  [[nodiscard]] bool has_v4_listener(std::uint16_t port) const {
    const config::SettingsPtr listed = settings_.get();
    const auto is_v4 = [port](const config::Endpoint& each) {
      return port != 0 && each.port == port && each.address.is_v4();
    };
    return std::ranges::any_of(listed->listen, is_v4) ||
           std::ranges::any_of(listed->tls.listen, is_v4);
  }

  Task<> tick(Loop& loop) {
    while (true) {
      co_await sleep_for(kTick);
      const auto now = Clock::now();
      for (const auto& [connection, is_client] : loop.connections) {
        if (is_client && draining_) connection->drain();
        connection->check_deadlines(now);
      }
      std::ignore = settings();  // Lets go of replaced ones.
      on_tick_();
    }
  }

  Task<> accept(Listener& listener) {
    bool failing = false;
    for (std::size_t turn = 0; listener.acceptor.is_open(); ++turn) {
      Loop& loop = loops_[turn % loops_.size()];
      Socket socket(loop.context.get_executor());
      ErrorCode error;
      co_await listener.acceptor.async_accept(socket, into(error));
      if (!error) {
        failing = false;
        const bool admitted =
            listener.port == Port::admin || count_client(1) <= settings().limits.connections;
        spawn(loop.context.get_executor(), serve(loop, listener, std::move(socket), admitted));
      } else if (listener.acceptor.is_open()) {
        if (!std::exchange(failing, true)) spdlog::error("cannot accept: {}", error.message());
        metrics::refused(metrics::Limit::descriptors);
        co_await sleep_for(kTick);
      }
    }
  }

  Task<> serve(Loop& loop, Listener& listener, Socket socket, bool admitted) {
    Connection connection(std::move(socket), settings_);
    const bool is_client = listener.port != Port::admin;
    loop.connections.emplace(&connection, is_client);
    const auto unlist = [&](Connection* listed) {
      loop.connections.erase(listed);
      if (is_client) count_client(-1);
    };
    const std::unique_ptr<Connection, decltype(unlist)> listing(&connection, unlist);
    if (!admitted) {
      metrics::refused(metrics::Limit::connections);
      connection.refuse({503, "too many connections (limits.connections)"});
    }
    if (is_proxied(listener.port, connection.peer())) {
      const bool named = co_await connection.accept_proxy_header();
      if (!named) co_return;
    }
    const auto permit = is_client && admitted ? admit_client(connection) : nullptr;
    if (listener.port == Port::tls) {
      const bool secured = co_await connection.accept_tls(certificates());
      if (!secured) co_return;
    }
    co_await connection.serve(listener.handler);
  }

  [[nodiscard]] bool is_proxied(Port port, const config::Address& peer) const {
    const config::Settings& now = settings();
    return port != Port::admin &&
           (port == Port::tls ? now.tls.proxy_protocol : now.proxy_protocol) &&
           config::contains(now.trusted_proxies, peer);
  }

  /// A trusted proxy's connections carry many clients, so they are not counted.
  ClientConnections::Permit admit_client(Connection& connection) {
    const config::Settings& now = settings();
    const unsigned limit = now.limits.client_connections;
    if (limit == 0 || config::contains(now.trusted_proxies, connection.peer())) return nullptr;
    auto permit = client_connections_.admit(connection.peer(), limit);
    if (!permit) {
      metrics::refused(metrics::Limit::client_connections);
      connection.refuse({429, "too many connections from this client (limits.client_connections)"});
    }
    return permit;
  }

  std::shared_ptr<const Certificates> certificates() {
    const Lock lock(mutex_);
    return certificates_;
  }

  /// Waits up to `limit` for every client to leave, and returns how many have not.
  std::int64_t wait_for_clients(config::Duration limit) {
    const auto deadline = std::chrono::steady_clock::now() + limit;
    const Lock lock(mutex_);
    while (clients_ != 0) {
      if (!client_left_.wait_until(mutex_, deadline)) break;
    }
    return clients_;
  }

  std::int64_t count_client(std::int64_t change) {
    metrics::adjust(metrics::Gauge::connections, change);
    const Lock lock(mutex_);
    client_left_.notify_all();
    return clients_ += change;
  }

  LiveSettings settings_;
  ClientConnections client_connections_;
  std::function<void()> on_tick_;
  std::atomic<bool> draining_ = false;
  Mutex mutex_;
  Condition client_left_;
  std::int64_t clients_ GUARDED_BY(mutex_) = 0;
  std::shared_ptr<const Certificates> certificates_ GUARDED_BY(mutex_);
  std::deque<Loop> loops_;
  std::deque<Listener> listeners_;
};

FrontEnd::FrontEnd(const config::SettingsPtr& settings)
    : state_(std::make_unique<State>(settings)) {}

FrontEnd::~FrontEnd() {
  state_->stop();
  abandon(std::move(state_));
}

config::Endpoint FrontEnd::listen(const config::Endpoint& endpoint, Handler& handler, Port port) {
  return state_->listen(endpoint, handler, port);
}

FrontEnd::Prepared FrontEnd::prepare(const config::SettingsPtr& settings) {
  if (settings->tls.listen.empty()) return {settings};
  return {settings, std::make_shared<const Certificates>(settings->tls)};
}

void FrontEnd::apply(Prepared prepared) { state_->apply(std::move(prepared)); }

void FrontEnd::start(std::function<void()> on_tick) { state_->start(std::move(on_tick)); }
void FrontEnd::drain() { state_->drain(); }

}  // namespace tessera::server
