#include "server/http/exchange.hpp"

#include <algorithm>

namespace tessera::server {
namespace {

Task<> send_body(Exchange& exchange, std::string body) {
  static_cast<void>(co_await exchange.send(storage::Slice::of(body)));
}

}  // namespace

Task<Result<std::optional<std::string>>> read_all(BodySource& body, std::uint64_t limit) {
  std::string all;
  while (true) {
    const auto bytes = co_await body.read();
    if (!bytes) co_return tl::unexpected(bytes.error());
    if (bytes->empty()) co_return std::move(all);
    if (bytes->size() > limit - all.size()) co_return std::nullopt;
    all += *bytes;
  }
}

// No coroutine: one would read `content_type` only once it is awaited, when that may be gone.
Task<> send_text(Exchange& exchange, unsigned status, std::string_view content_type,
                 std::string body) {
  Response& response = exchange.response();
  response.status = status;
  response.length = body.size();
  response.headers.set("Content-Type", content_type);
  return send_body(exchange, std::move(body));
}

Task<> send_failure(Exchange& exchange, Failure failure) {
  Headers& headers = exchange.response().headers;
  headers.set("Cache-Control", "no-store");
  headers.set("X-Content-Type-Options", "nosniff");
  if (failure.status == 503) headers.set("Retry-After", "1");
  std::string& line = failure.message;
  std::replace_if(
      line.begin(), line.end(), [](unsigned char c) { return c < ' '; }, ' ');
  return send_text(exchange, failure.status, "text/plain; charset=utf-8", line + '\n');
}

}  // namespace tessera::server
