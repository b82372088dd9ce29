#pragma once

#include <span>

#include "server/base/failure.hpp"
#include "server/base/task.hpp"
#include "server/http/message.hpp"
#include "storage/body.hpp"

namespace tessera::server {

/// A body that arrives piece by piece.
class BodySource {
 public:
  virtual ~BodySource() = default;

  /// The next bytes, valid until the next call; empty at the end. A body cut short fails.
  [[nodiscard]] virtual Task<Result<std::string_view>> read() = 0;

  /// As `read`, but a source that can spare a copy puts the bytes at the start of `room`.
  [[nodiscard]] virtual Task<Result<std::string_view>> read_into(std::span<char> /*room*/) {
    return read();
  }
};

/// Reads a whole body, or gives nothing once it is longer than `limit`.
[[nodiscard]] Task<Result<std::optional<std::string>>> read_all(BodySource& body,
                                                                std::uint64_t limit);

/// One request and its response, whatever the protocol. Reading it gives the request's body.
/// Once a 101 is sent it is a tunnel, on which a `read` and a `send` may be under way together.
class Exchange : public BodySource {
 public:
  [[nodiscard]] virtual const Request& request() const = 0;

  /// To be filled in before the first `send`. It starts empty.
  [[nodiscard]] virtual Response& response() = 0;

  /// Sends the header, if it has not gone, and then `bytes`, which may be none. Resumes when the
  /// socket has taken them; false if the client is gone. Bytes are dropped where the method or
  /// status allows no body.
  [[nodiscard]] virtual Task<bool> send(storage::Slice bytes) = 0;

  /// Sends a 1xx before the response, if the client can take one.
  [[nodiscard]] virtual Task<> send_interim(const Response& /*interim*/) { co_return; }

  /// Lets the client see that the body is incomplete. Ends a tunnel, and any wait on it.
  virtual void abort() = 0;
};

/// Answers requests. When `handle` returns, a header not yet sent is sent, and the body is ended.
class Handler {
 public:
  virtual ~Handler() = default;
  [[nodiscard]] virtual Task<> handle(Exchange& exchange) = 0;
};

/// Sends a whole response, with whatever headers are already set.
[[nodiscard]] Task<> send_text(Exchange& exchange, unsigned status, std::string_view content_type,
                               std::string body);

/// Sends one line of text/plain, not to be stored, with Retry-After on a 503.
[[nodiscard]] Task<> send_failure(Exchange& exchange, Failure failure);

}  // namespace tessera::server
