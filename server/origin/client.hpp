#pragma once

#include <map>

#include "policy/base/mutex.hpp"
#include "server/origin/bucket_keys.hpp"
#include "server/origin/channel.hpp"
#include "server/origin/resolver.hpp"

namespace tessera::server {

/// `origin` without its base path.
[[nodiscard]] config::Origin root_of(config::Origin origin);

/// Sends one request to one server, bucket or folder, and keeps connections for the next.
/// Thread-safe.
class OriginClient {
 public:
  /// The terms of a request, and how far it got.
  struct Call {
    const Upstream& upstream;
    std::shared_ptr<TlsContext> tls;
    config::Timeouts timeouts;
    bool sent = false;  ///< Whether a server may have seen it.
  };

  [[nodiscard]] Task<Result<OriginResponse>> ask(const config::Origin& server,
                                                 const OriginRequest& request, Call& call);

  [[nodiscard]] Resolver& resolver() { return resolver_; }

  /// As `Origins::close`.
  void close();

 private:
  using Clock = std::chrono::steady_clock;
  /// A server's name, and the authorities that vouched for it.
  using Peer = std::pair<std::string, std::shared_ptr<TlsContext>>;

  struct Idle {
    std::shared_ptr<Channel> channel;
    Clock::time_point until;
  };

  /// The connections of one loop, which alone may use or close them.
  struct Pool {
    std::map<Peer, std::vector<Idle>> idle;
    Clock::time_point sweep_at;
  };

  class PooledBody;

  Task<Result<OriginResponse>> ask_bucket(const config::Origin& bucket,
                                          const OriginRequest& request, Call& call);
  Task<Result<OriginResponse>> ask_signed(const config::Origin& bucket,
                                          const OriginRequest& request, Call& call);
  Task<Result<OriginResponse>> ask_server(const config::Origin& server,
                                          const OriginRequest& request, Call& call);
  std::shared_ptr<Channel> take(const void* loop, const Peer& peer);
  void give(const void* loop, const Peer& peer, std::shared_ptr<Channel> channel);

  Mutex mutex_;
  std::map<const void*, Pool> pools_ GUARDED_BY(mutex_);
  bool closed_ GUARDED_BY(mutex_) = false;
  Resolver resolver_;
  BucketKeys bucket_keys_;
  storage::WorkQueue files_{"folder-reader", 4};
};

}  // namespace tessera::server
