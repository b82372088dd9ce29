#pragma once

#include <array>
#include <map>
#include <memory>

#include "config/settings.hpp"
#include "policy/base/mutex.hpp"
#include "server/base/token_bucket.hpp"

// What one client may use. A client is an IPv4 address or an IPv6 /64, since one host can choose
// any address of its /64. Both classes are thread-safe.
namespace tessera::server {

using ClientKey = decltype(config::Address::bytes);

/// Holds each client to `limits.client_rate`. Only those that lately made requests take memory.
class ClientRates {
 public:
  /// Counts a request if it is within the limit. Takes no lock while there is none.
  [[nodiscard]] bool admit(const config::Address& client, const config::Limits& limits,
                           TokenBucket::Time now);

 private:
  struct Shard {
    Mutex mutex;
    std::map<ClientKey, TokenBucket> clients GUARDED_BY(mutex);
    TokenBucket::Time next_sweep GUARDED_BY(mutex);
    double rate GUARDED_BY(mutex) = 0;  ///< What `clients` were counted under.
    unsigned burst GUARDED_BY(mutex) = 0;
  };

  std::array<Shard, 256> shards_;
};

/// Counts the open connections of each client.
class ClientConnections {
 public:
  /// Gives its place back when it is destroyed.
  using Permit = std::shared_ptr<const void>;

  /// Null if the client already has `limit` connections.
  [[nodiscard]] Permit admit(const config::Address& client, unsigned limit);

 private:
  Mutex mutex_;
  std::map<ClientKey, unsigned> open_ GUARDED_BY(mutex_);
};

}  // namespace tessera::server
