#include "server/origin/client.hpp"

#include <boost/asio/this_coro.hpp>

#include <fmt/core.h>
#include "server/origin/bucket.hpp"
#include "server/origin/folder.hpp"

namespace tessera::server {
namespace {

constexpr std::size_t kMostIdleOnLoop = 32;
constexpr std::chrono::seconds kIdleLifetime{60};

bool is_idempotent(std::string_view method) { return method != "POST" && method != "PATCH"; }

}  // namespace

config::Origin root_of(config::Origin origin) {
  origin.name.resize(origin.name.size() - origin.base_path.size());
  origin.base_path.clear();
  return origin;
}

/// A body whose release gives its connection back for reuse.
class OriginClient::PooledBody final : public BodySource {
 public:
  PooledBody(OriginClient& client, const void* loop, Peer peer, std::shared_ptr<Channel> channel)
      : client_(client), loop_(loop), peer_(std::move(peer)), channel_(std::move(channel)) {}
  ~PooledBody() override { client_.give(loop_, peer_, std::move(channel_)); }

  Task<Result<std::string_view>> read() override { return channel_->read(); }
  Task<Result<std::string_view>> read_into(std::span<char> room) override {
    return channel_->read_into(room);
  }

 private:
  OriginClient& client_;
  const void* loop_;
  const Peer peer_;
  std::shared_ptr<Channel> channel_;
};

Task<Result<OriginResponse>> OriginClient::ask(const config::Origin& server,
                                               const OriginRequest& request, Call& call) {
  if (server.kind == config::Origin::Kind::folder) return fetch_file(files_, server.name, request);
  return server.bucket.empty() ? ask_server(server, request, call)
                               : ask_bucket(server, request, call);
}

Task<Result<OriginResponse>> OriginClient::ask_bucket(const config::Origin& bucket,
                                                      const OriginRequest& request, Call& call) {
  if (auto refusal = refuse_for_bucket(request)) co_return std::move(*refusal);
  auto response = co_await ask_signed(bucket, request, call);
  if (!response) co_return response;
  const unsigned status = response->head.status;
  if (const auto explaining = request_for_document(request, status)) {
    response = co_await ask_signed(bucket, *explaining, call);
    if (!response) co_return response;
    if (response->head.status < 300 || response->head.status == 416) {
      co_return tl::unexpected(
          Failure{502, fmt::format("the bucket answered {} to a HEAD, and not to a GET", status),
                  Failure::Kind::passing});
    }
  }
  co_return co_await screen_bucket_response(request.method, std::move(*response));
}

Task<Result<OriginResponse>> OriginClient::ask_signed(const config::Origin& bucket,
                                                      const OriginRequest& request, Call& call) {
  const config::Route& route = call.upstream.route;
  config::S3Keys keys = route.s3.keys;
  const auto read_keys = [&] { return bucket_keys_.read(route.s3); };
  if (!route.s3.credentials_file.empty()) keys = co_await run_on(files_, read_keys);
  const OriginRequest signed_request = bucket_request(route, keys, bucket, request);
  const config::Origin server = root_of(bucket);
  co_return co_await ask_server(server, signed_request, call);
}

Task<Result<OriginResponse>> OriginClient::ask_server(const config::Origin& server,
                                                      const OriginRequest& request, Call& call) {
  const Executor executor = co_await boost::asio::this_coro::executor;
  const void* const loop = &executor.context();
  const Peer peer(server.name, server.kind == config::Origin::Kind::https ? call.tls : nullptr);
  // What cannot be sent twice does not risk a connection that the server may be closing.
  const bool repeatable = !request.body && is_idempotent(request.method);
  auto channel = repeatable ? take(loop, peer) : nullptr;
  for (bool reused = channel != nullptr;; reused = false) {
    if (!reused) {
      auto opened =
          co_await Channel::open(server, call.tls.get(), resolver_, call.timeouts.connect);
      if (!opened) co_return tl::unexpected(opened.error());
      channel = std::move(*opened);
    }
    call.sent = true;
    auto response = co_await channel->ask(request, call.timeouts.origin);
    if (!response && reused && channel->was_closed_unanswered()) continue;
    if (response) response->body = std::make_unique<PooledBody>(*this, loop, peer, channel);
    co_return response;
  }
}

std::shared_ptr<Channel> OriginClient::take(const void* loop, const Peer& peer) {
  const auto now = Clock::now();
  const Lock lock(mutex_);
  Pool& pool = pools_[loop];
  if (now >= pool.sweep_at) {
    // Nobody asks for the connections of an origin that a reload has removed.
    std::erase_if(pool.idle, [now](const auto& entry) {
      return entry.second.empty() || entry.second.back().until <= now;
    });
    pool.sweep_at = now + kIdleLifetime;
  }
  for (auto& idle = pool.idle[peer]; !idle.empty();) {
    Idle last = std::move(idle.back());
    idle.pop_back();
    if (now < last.until && last.channel->reusable() && last.channel->is_quiet()) {
      return std::move(last.channel);
    }
  }
  return nullptr;
}

void OriginClient::give(const void* loop, const Peer& peer, std::shared_ptr<Channel> channel) {
  const Lock lock(mutex_);
  if (closed_) return;
  auto& idle = pools_[loop].idle[peer];
  if (idle.size() >= kMostIdleOnLoop || !channel->reusable()) return;
  idle.push_back({std::move(channel), Clock::now() + kIdleLifetime});
}

void OriginClient::close() {
  files_.finish();
  resolver_.finish();
  const Lock lock(mutex_);
  closed_ = true;
  pools_.clear();
}

}  // namespace tessera::server
