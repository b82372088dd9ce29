#pragma once

#include <memory>

#include "config/settings.hpp"
#include "server/http/exchange.hpp"
#include "server/origin/origins.hpp"

namespace tessera::server {

class Resolver;

/// A context that trusts `ca_file`, or the system's authorities if that is empty. Throws
/// std::runtime_error if the file cannot be used.
[[nodiscard]] std::shared_ptr<TlsContext> make_tls_context(const std::filesystem::path& ca_file);

/// One HTTP/1.1 connection to a server. It lives on one loop.
class Channel : public Tunnel {
 public:
  /// `tls` is needed for an https `server`, whose name it verifies.
  [[nodiscard]] static Task<Result<std::shared_ptr<Channel>>> open(const config::Origin& server,
                                                                   TlsContext* tls,
                                                                   Resolver& resolver,
                                                                   config::Duration limit);

  /// For a program that connects once, and so has no addresses to keep.
  [[nodiscard]] static Task<Result<std::shared_ptr<Channel>>> open(const config::Origin& server,
                                                                   TlsContext* tls,
                                                                   config::Duration limit);

  /// Sends `request` and reads the header of its response, without a body; `read` then gives that.
  /// Each step may take `patience`.
  [[nodiscard]] virtual Task<Result<OriginResponse>> ask(const OriginRequest& request,
                                                         config::Duration patience) = 0;

  /// Whether the last `ask` failed with not a byte received, as when a server closes an idle
  /// connection just as it is reused.
  [[nodiscard]] virtual bool was_closed_unanswered() const = 0;

  /// Whether the response has been read to its end,
  /// and the connection is young enough that its address is likely still the server's.
  [[nodiscard]] virtual bool reusable() = 0;

  /// Whether the server has neither closed the connection nor sent anything unasked.
  [[nodiscard]] virtual bool is_quiet() = 0;
};

}  // namespace tessera::server
