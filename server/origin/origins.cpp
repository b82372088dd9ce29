#include "server/origin/origins.hpp"

#include <spdlog/spdlog.h>

#include <boost/asio/this_coro.hpp>
#include <map>

#include "server/origin/channel.hpp"
#include "server/origin/folder.hpp"
#include "server/telemetry/metrics.hpp"

namespace tessera::server {
namespace {

using Clock = std::chrono::steady_clock;

constexpr std::size_t kMostIdleOnLoop = 32;
constexpr std::chrono::seconds kIdleLifetime{60};
constexpr int kMostRedirects = 3;

/// One origin's share of the connections. A permit to use one lasts as long as its response.
class Quota {
 public:
  using Permit = std::shared_ptr<Quota>;

  Task<Result<Permit>> acquire(const config::Settings& settings, const config::Origin& origin) {
    const auto deadline = Clock::now() + settings.timeouts.origin;
    for (bool queued = false;; queued = true) {
      const auto epoch = released_.epoch();
      const auto left = std::chrono::ceil<config::Duration>(deadline - Clock::now());
      {
        const std::lock_guard lock(mutex_);
        waiting_ -= queued ? 1 : 0;
        if (in_use_ < settings.limits.origin_connections) {
          ++in_use_;
          co_return Permit(this, [](Quota* quota) { quota->release(); });
        }
        if (waiting_ >= settings.limits.origin_queue || left <= config::Duration::zero()) break;
        ++waiting_;
      }
      static_cast<void>(co_await released_.wait_for(epoch, left));
    }
    metrics::refused(metrics::Limit::origin_queue);
    co_return fail(503,
                   fmt::format("too many requests are waiting for the origin {}", origin.name));
  }

 private:
  void release() {
    {
      const std::lock_guard lock(mutex_);
      --in_use_;
    }
    released_.notify();
  }

  std::mutex mutex_;
  unsigned in_use_ = 0;
  unsigned waiting_ = 0;
  Signal released_;
};

/// Connections kept for reuse, by loop, server and trusted authorities.
class IdleChannels {
 public:
  using Key = std::tuple<const void*, const config::Origin*, const TlsContext*>;

  std::shared_ptr<Channel> take(const Key& key) {
    const std::lock_guard lock(mutex_);
    for (auto& idle = channels_[key]; !idle.empty();) {
      auto [channel, since] = std::move(idle.back());
      idle.pop_back();
      if (Clock::now() - since < kIdleLifetime && channel->reusable()) return std::move(channel);
    }
    return nullptr;
  }

  void give(const Key& key, std::shared_ptr<Channel> channel) {
    const std::lock_guard lock(mutex_);
    if (closed_ || channels_[key].size() >= kMostIdleOnLoop || !channel->reusable()) return;
    channels_[key].emplace_back(std::move(channel), Clock::now());
  }

  void close() {
    const std::lock_guard lock(mutex_);
    closed_ = true;
    channels_.clear();
  }

 private:
  std::mutex mutex_;
  std::map<Key, std::vector<std::pair<std::shared_ptr<Channel>, Clock::time_point>>> channels_;
  bool closed_ = false;
};

/// Counts a failure, and logs at most one a second.
void report(const Failure& failure) {
  static std::atomic<Clock::time_point> quiet_until;
  if (failure.status < 500) return;
  metrics::count(metrics::Counter::origin_errors);
  if (Clock::now() < quiet_until.load()) return;
  quiet_until = Clock::now() + std::chrono::seconds(1);
  spdlog::warn("{}", failure.message);
}

/// A response's body, with what must last as long as it does.
class CountedBody final : public BodySource {
 public:
  CountedBody(std::shared_ptr<BodySource> source, Quota::Permit permit)
      : permit_(std::move(permit)), source_(std::move(source)) {}

  Task<Result<std::string_view>> read() override {
    auto bytes = co_await source_->read();
    if (bytes) metrics::count(metrics::Counter::origin_bytes, bytes->size());
    if (!bytes) report(bytes.error());
    co_return bytes;
  }

 private:
  Quota::Permit permit_;
  std::shared_ptr<BodySource> source_;
};

bool is_idempotent(std::string_view method) { return method != "POST" && method != "PATCH"; }

bool is_redirect(unsigned status) {
  return status == 301 || status == 302 || status == 303 || status == 307 || status == 308;
}

/// Points `request` at `location`, and gives its server; null unless the route lists that server.
const config::Origin* follow(const config::Route& route, const config::Origin& from,
                             std::string location, OriginRequest& request) {
  const auto root = [](const config::Origin& server) {
    return server.name.substr(0, server.name.size() - server.base_path.size());
  };
  if (location.find_first_of(" \t") != std::string::npos) return nullptr;
  if (location.starts_with('/')) location.insert(0, root(from));
  std::vector<const config::Origin*> allowed{&route.origin};
  for (const config::Origin& server : route.follow_redirects_to) allowed.push_back(&server);
  for (const config::Origin* server : allowed) {
    if (!location.starts_with(server->name + '/')) continue;
    request.target = location.substr(server->name.size(), location.find('#') - server->name.size());
    if (server != &from) {
      for (const auto* name : {"Authorization", "Cookie", "Host"}) request.headers.remove(name);
    }
    return server;
  }
  return nullptr;
}

}  // namespace

class Origins::State {
 public:
  explicit State(const config::Settings& settings) : settings_(settings) {
    tls_[""] = make_tls_context("");
    for (const config::Route& route : settings.routes) {
      quotas_[route.origin.name];
      if (!tls_.contains(route.ca_file)) tls_[route.ca_file] = make_tls_context(route.ca_file);
    }
  }

  Task<Result<OriginResponse>> fetch(const config::Route& route, OriginRequest request) {
    auto permit = co_await quotas_.at(route.origin.name).acquire(settings_, route.origin);
    if (!permit) co_return tl::unexpected(permit.error());
    const config::Origin* server = &route.origin;
    for (int redirects = 0;; ++redirects) {
      metrics::count(metrics::Counter::origin_requests);
      const auto began = Clock::now();
      Result<OriginResponse> response;
      std::shared_ptr<BodySource> body;
      if (server->kind == config::Origin::Kind::folder) {
        response = co_await fetch_file(files_, server->name, request);
        if (response) body = std::move(response->body);
      } else {
        response = co_await ask(*server, tls_.at(route.ca_file).get(), request, body);
      }
      if (!response) {
        report(response.error());
        co_return response;
      }
      metrics::observe(metrics::Timing::origin_first_byte, Clock::now() - began);
      if (request.follow_redirects && is_redirect(response->head.status) &&
          redirects < kMostRedirects) {
        std::string location(response->head.headers.view().get("Location").value_or(""));
        server = follow(route, *server, std::move(location), request);
        if (server) continue;
      }
      response->body = std::make_unique<CountedBody>(std::move(body), std::move(*permit));
      co_return response;
    }
  }

  TlsContext* system_tls() { return tls_.at("").get(); }

  void close() {
    files_.finish();
    idle_.close();
  }

 private:
  /// Sets `body`, whose release gives the connection back for reuse.
  Task<Result<OriginResponse>> ask(const config::Origin& server, TlsContext* tls,
                                   const OriginRequest& request,
                                   std::shared_ptr<BodySource>& body) {
    const Executor executor = co_await boost::asio::this_coro::executor;
    const IdleChannels::Key key{&executor.context(), &server, tls};
    // What cannot be sent twice does not risk a connection that the server may be closing.
    const bool repeatable = !request.body && is_idempotent(request.method);
    auto channel = repeatable ? idle_.take(key) : nullptr;
    for (bool reused = channel != nullptr;; reused = false) {
      if (!reused) {
        auto opened = co_await Channel::open(server, tls, settings_.timeouts.connect);
        if (!opened) co_return tl::unexpected(opened.error());
        channel = std::move(*opened);
      }
      auto response = co_await channel->ask(request, settings_.timeouts.origin);
      if (!response && reused && channel->was_closed_unanswered()) continue;
      body = {channel.get(), [this, key, channel](BodySource*) { idle_.give(key, channel); }};
      co_return response;
    }
  }

  const config::Settings& settings_;
  std::map<std::string, Quota> quotas_;
  std::map<std::filesystem::path, std::shared_ptr<TlsContext>> tls_;
  IdleChannels idle_;
  storage::WorkQueue files_{"folder-reader", 4};
};

Origins::Origins(const config::Settings& settings) : state_(std::make_unique<State>(settings)) {}
Origins::~Origins() = default;

Task<Result<OriginResponse>> Origins::fetch(const config::Route& route, OriginRequest request) {
  return state_->fetch(route, std::move(request));
}

Task<Result<unsigned>> Origins::probe(const config::Origin& server, std::string target,
                                      config::Duration limit) {
  const auto channel = co_await Channel::open(server, state_->system_tls(), limit);
  if (!channel) co_return tl::unexpected(channel.error());
  const OriginRequest request{.target = std::move(target)};
  const auto response = co_await (*channel)->ask(request, limit);
  if (!response) co_return tl::unexpected(response.error());
  co_return response->head.status;
}

void Origins::close() { state_->close(); }

}  // namespace tessera::server
