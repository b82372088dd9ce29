#pragma once

#include "server/base/failure.hpp"
#include "server/http/parser.hpp"
#include "server/http/target.hpp"

namespace tessera::server {

/// Parses one request into a `Request` whose strings are reused, and so allocates nothing.
class RequestParser : public Parser<true> {
 public:
  explicit RequestParser(Request& request) : Parser(request.headers), request_(request) {}

  [[nodiscard]] bool is_http_1_0() const { return version_ == 10; }

  /// Completes the request once its header is parsed. Refuses framing that two servers could read
  /// differently, some of which Beast 1.81 lets through.
  [[nodiscard]] Result<> finish_header() {
    if (codings_ > 0 && (lengths_ > 0 || is_http_1_0())) {
      return fail(400, "Transfer-Encoding may not come with Content-Length or HTTP/1.0");
    }
    if (codings_ > 0 && !only_chunked()) return fail(400, "the only transfer coding is chunked");
    if (hosts_ > 1 || (hosts_ == 0 && !is_http_1_0())) return fail(400, "one Host is required");
    request_.body_length = chunked() ? std::nullopt : std::optional(content_length().value_or(0));
    request_.has_body = chunked() || (lengths_ > 0 && (*request_.body_length > 0 || !is_get()));

    request_.host = host_of(request_.headers.view().get("Host").value_or(""));
    if (request_.target.starts_with('/')) return {};
    auto url = split_url(request_.target);
    if (!url) return tl::unexpected(url.error());
    request_.host = std::move(url->host);
    request_.target = std::move(url->target);
    return {};
  }

 private:
  [[nodiscard]] bool is_get() const {
    return request_.method == "GET" || request_.method == "HEAD";
  }

  void on_request_impl(boost::beast::http::verb, Text method, Text target, int version,
                       ErrorCode&) override {
    request_.method = method;
    request_.target = target;
    request_.protocol = version == 10 ? "HTTP/1.0" : "HTTP/1.1";
    version_ = version;
  }

  Request& request_;
  int version_ = 11;
};

}  // namespace tessera::server
