#pragma once

#include <map>
#include <memory>

#include <functional>
#include "config/settings.hpp"
#include "server/http/exchange.hpp"

namespace boost::asio::ssl {
class context;
}

namespace tessera::server {

using TlsContext = boost::asio::ssl::context;

/// A route, with the settings that it belongs to and that keep it alive.
struct Upstream {
  config::SettingsPtr settings;
  const config::Route& route;
};

struct OriginRequest {
  std::string method = "GET";
  std::string target;  ///< Canonical, without the origin's base path.
  Headers headers;     ///< Without Host and framing.
  BodySource* body = nullptr;
  std::optional<std::uint64_t> body_length;
  bool follow_redirects = false;  ///< A few, to the route's origins or `follow_redirects_to` only.
  std::function<Task<>(Response)> on_interim;  ///< May be empty.
};

/// A connection that has switched protocols. A `read` and a `write` may be under way together, and
/// neither has a timeout.
class Tunnel : public BodySource {
 public:
  /// False once the connection is broken.
  [[nodiscard]] virtual Task<bool> write(std::string_view bytes) = 0;
  /// Ends any wait.
  virtual void close() = 0;
};

/// An origin's answer. It must be read and destroyed on the loop that asked.
struct OriginResponse {
  Response head;               ///< End-to-end headers only, always with a Date.
  bool ends_by_close = false;  ///< Such a body cannot be told from one cut short.
  std::unique_ptr<BodySource> body;
  std::vector<Response> hops;      ///< The redirects that were followed to it, in order.
  std::shared_ptr<Tunnel> tunnel;  ///< After a 101, which only a request with Upgrade may get.
};

/// The origins of all routes, with their connections, limits and health. Thread-safe.
class Origins {
 public:
  /// The authorities of one `ca_file`.
  struct Trust {
    std::string pem;
    std::shared_ptr<TlsContext> context;
  };

  /// Settings with all that they need loaded, so that `apply` cannot fail.
  struct Prepared {
    config::SettingsPtr settings;
    std::map<std::filesystem::path, Trust> trusts;
  };

  /// Throws std::runtime_error for an unusable `ca_file`.
  explicit Origins(config::SettingsPtr settings);
  ~Origins();

  /// Changes nothing. Throws as the constructor does.
  [[nodiscard]] Prepared prepare(config::SettingsPtr settings) const;

  /// Call it before a route of the new settings is fetched from; earlier routes keep working.
  /// Health and connections stay with an origin's name.
  void apply(Prepared prepared);

  /// The name of each origin of the present settings, and whether it is healthy.
  [[nodiscard]] std::vector<std::pair<std::string, bool>> health() const;

  /// Asks the route's origins in turn until one answers; the body too may move to another. Fails as
  /// the last one did: with 502, 504 on lack of progress, or 503 when its queue is full. A
  /// failure names no address; the log does. An origin's X-Cache is removed, since clients would
  /// take it for this node's, and so is a cookie that the route strips.
  [[nodiscard]] Task<Result<OriginResponse>> fetch(Upstream upstream, OriginRequest request);

  /// Whether requests are queued for a connection to one of the route's origins.
  [[nodiscard]] bool is_awaited(const config::Route& route);

  /// The status of one GET of `target` on `server`, within `limit`. For health checks.
  [[nodiscard]] Task<Result<unsigned>> probe(const config::Origin& server, std::string target,
                                             config::Duration limit);

  /// Ends helper threads and closes idle connections. Call it once the loops have stopped, and
  /// before they are destroyed.
  void close();

 private:
  class State;
  std::unique_ptr<State> state_;
};

}  // namespace tessera::server
