#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "config/network.hpp"
#include "server/http/headers.hpp"

namespace tessera::server {

/// The field of a client's request that holds its id, for the access log and the origin.
inline constexpr std::string_view kRequestIdField = "X-Request-Id";

struct Request {
  std::string method;
  std::string target;  ///< Path and query as sent; an absolute form is reduced to them.
  std::string host;    ///< As `host_of` gives it.
  Headers headers;
  config::Address peer;  ///< The other end of the connection, or whom its PROXY header names.
  bool over_tls = false;
  bool has_body = false;
  std::optional<std::uint64_t> body_length;  ///< None for a chunked body.
  std::string_view protocol;                 ///< A literal such as "HTTP/1.1".
};

[[nodiscard]] constexpr bool is_redirect(unsigned status) {
  return status == 301 || status == 302 || status == 303 || status == 307 || status == 308;
}

struct Response {
  unsigned status = 200;
  Headers headers;  ///< Without Content-Length and Connection, which are the transport's.
  std::optional<std::uint64_t> length;  ///< Of the body, or of the one that a HEAD leaves out.
};

}  // namespace tessera::server
