#pragma once

#include <memory>

#include "config/settings.hpp"
#include "server/exchange.hpp"

namespace tessera::server {

struct OriginRequest {
  std::string method = "GET";
  std::string target;  ///< Canonical, without the origin's base path.
  Headers headers;     ///< Without Host and framing.
  BodySource* body = nullptr;
  std::optional<std::uint64_t> body_length;
  bool follow_redirects = false;  ///< A few, to the route's origin or `follow_redirects_to` only.
};

/// An origin's answer. It must be read and destroyed on the loop that asked.
struct OriginResponse {
  Response head;               ///< End-to-end headers only, always with a Date.
  bool ends_by_close = false;  ///< Such a body cannot be told from one cut short.
  std::unique_ptr<BodySource> body;
};

/// The origins of all routes, with their connections and limits. Thread-safe.
class Origins {
 public:
  /// `settings` must outlive it. Throws std::runtime_error for an unusable `ca_file`.
  explicit Origins(const config::Settings& settings);
  ~Origins();

  /// Fails with 502, 504 on lack of progress, or 503 when the origin's queue is full.
  [[nodiscard]] Task<Result<OriginResponse>> fetch(const config::Route& route,
                                                   OriginRequest request);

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
