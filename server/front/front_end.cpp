#include "server/front/front_end.hpp"

#include <spdlog/spdlog.h>

#include <boost/asio/post.hpp>
#include <condition_variable>
#include <deque>
#include <thread>
#include <unordered_map>

#include "config/text.hpp"
#include "config/url.hpp"
#include "server/front/connection.hpp"
#include "server/telemetry/metrics.hpp"

namespace tessera::server {
namespace {

namespace asio = boost::asio;
using Acceptor = asio::basic_socket_acceptor<Tcp, Executor>;

constexpr std::chrono::milliseconds kTick{100};

struct Loop {
  std::unordered_map<Connection*, bool> connections;  ///< With whether each is a client's.
  asio::io_context context{1};
  std::jthread thread;
};

struct Listener {
  Acceptor acceptor;
  Handler& handler;
  bool is_admin;
};

}  // namespace

class FrontEnd::State {
 public:
  explicit State(const config::Settings& settings)
      : settings_(settings), loops_(settings.threads) {}

  Executor executor() { return loops_.front().context.get_executor(); }

  config::Endpoint listen(config::Endpoint endpoint, Handler& handler, bool is_admin) {
    const Tcp::endpoint address(asio::ip::make_address(endpoint.address.to_string()),
                                endpoint.port);
    Acceptor acceptor(executor());
    ErrorCode error;
    acceptor.open(address.protocol(), error);
    if (!error) acceptor.set_option(Acceptor::reuse_address(true), error);
    if (!error) acceptor.bind(address, error);
    if (!error) acceptor.listen(Acceptor::max_listen_connections, error);
    if (error) {
      throw std::runtime_error(fmt::format("cannot listen on {}: {}", config::to_string(endpoint),
                                           config::lower_case(error.message())));
    }
    endpoint.port = acceptor.local_endpoint().port();
    listeners_.push_back({std::move(acceptor), handler, is_admin});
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
    draining_ = true;
    asio::post(executor(), [this] {
      for (Listener& listener : listeners_) {
        if (!listener.is_admin) listener.acceptor.close();
      }
    });
    std::unique_lock lock(mutex_);
    if (!client_left_.wait_for(lock, settings_.timeouts.drain, [this] { return clients_ == 0; })) {
      spdlog::warn("timeouts.drain has passed; cutting {} connections", clients_);
    }
    lock.unlock();
    stop();
  }

  void stop() {
    for (Loop& loop : loops_) loop.context.stop();
    for (Loop& loop : loops_) loop.thread = {};
  }

 private:
  Task<> tick(Loop& loop) {
    while (true) {
      co_await sleep_for(kTick);
      const auto now = Clock::now();
      for (const auto& [connection, is_client] : loop.connections) {
        if (is_client && draining_) connection->drain();
        connection->check_deadline(now);
      }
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
        const bool admitted = listener.is_admin || count_client(1) <= settings_.limits.connections;
        spawn(loop.context.get_executor(), serve(loop, listener, std::move(socket), admitted));
      } else if (listener.acceptor.is_open()) {
        if (!std::exchange(failing, true)) spdlog::error("cannot accept: {}", error.message());
        metrics::refused(metrics::Limit::descriptors);
        co_await sleep_for(kTick);
      }
    }
  }

  Task<> serve(Loop& loop, Listener& listener, Socket socket, bool admitted) {
    const auto connection = Connection::make(std::move(socket), settings_);
    const bool is_client = !listener.is_admin;
    loop.connections.emplace(connection.get(), is_client);
    const auto unlist = [&](Connection* listed) {
      loop.connections.erase(listed);
      if (is_client) count_client(-1);
    };
    const std::unique_ptr<Connection, decltype(unlist)> listing(connection.get(), unlist);
    if (admitted) co_return co_await connection->serve(listener.handler);
    metrics::refused(metrics::Limit::connections);
    Failure full{503, "too many connections (limits.connections)"};
    co_await connection->refuse(std::move(full));
  }

  std::int64_t count_client(std::int64_t change) {
    metrics::adjust(metrics::Gauge::connections, change);
    const std::lock_guard lock(mutex_);
    client_left_.notify_all();
    return clients_ += change;
  }

  const config::Settings& settings_;
  std::function<void()> on_tick_;
  std::atomic<bool> draining_ = false;
  std::mutex mutex_;
  std::condition_variable client_left_;
  std::int64_t clients_ = 0;
  std::deque<Loop> loops_;
  std::deque<Listener> listeners_;
};

FrontEnd::FrontEnd(const config::Settings& settings) : state_(std::make_unique<State>(settings)) {}

FrontEnd::~FrontEnd() {
  state_->stop();
  // Coroutines cut off on one loop would wake those of another as they are destroyed, so no order
  // is safe. The process is about to end, and takes them with it.
  [[maybe_unused]] static State* volatile abandoned = nullptr;
  abandoned = state_.release();
}

config::Endpoint FrontEnd::listen(const config::Endpoint& endpoint, Handler& handler,
                                  bool is_admin) {
  return state_->listen(endpoint, handler, is_admin);
}

Executor FrontEnd::executor() { return state_->executor(); }
void FrontEnd::start(std::function<void()> on_tick) { state_->start(std::move(on_tick)); }
void FrontEnd::drain() { state_->drain(); }

}  // namespace tessera::server
