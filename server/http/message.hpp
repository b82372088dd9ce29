#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "config/network.hpp"
#include "server/http/headers.hpp"

namespace tessera::server {

struct Request {
  std::string method;
  std::string target;  ///< Path and query as sent; an absolute form is reduced to them.
  std::string host;    ///< Lower case, without the port.
  Headers headers;
  config::Address peer;
  bool has_body = false;
  std::optional<std::uint64_t> body_length;  ///< None for a chunked body.
};

struct Response {
  unsigned status = 200;
  Headers headers;  ///< Without Content-Length and Connection, which are the transport's.
  std::optional<std::uint64_t> length;  ///< Of the body, or of the one that a HEAD leaves out.
};

}  // namespace tessera::server
