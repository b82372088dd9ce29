#include "server/proxy/serve_transform.hpp"

#include "server/images/serve_image.hpp"
#include "server/proxy/serve_object.hpp"
#include "server/routing/access.hpp"

namespace tessera::server {

Task<Result<>> serve_transform(const Services& services, Transaction& transaction,
                               Exchange& exchange) {
  auto left = co_await serve_image(services.images, transaction, exchange);
  if (!left) co_return tl::unexpected(left.error());
  if (!*left) co_return Result<>();

  const Request& request = transaction.request;
  auto plain = locate(transaction.settings(), request.host, request.target, ImageParameters::plain);
  if (!plain) co_return tl::unexpected(plain.error());
  // A key that signs transforms does not open what the route's own keys guard.
  if (auto allowed = check_signature(*plain, request); !allowed && !transaction.warming)
    co_return allowed;

  auto& source = (*left)->source;
  if (auto* found = std::get_if<Found>(&source))
    co_return co_await serve_object(services.videos, transaction, exchange, std::move(*found));
  if (auto* pass = std::get_if<Pass>(&source)) {
    // The response at hand is of the whole, and the origin can skip to a range.
    if (request.headers.view().has("Range")) pass->response.reset();
    co_return co_await relay(services.videos, transaction, exchange, std::move(*pass));
  }
  transaction.resource = std::move(*plain);
  transaction.report.object = transaction.resource.key;
  transaction.report.reason = Reason::none;
  transaction.forwarding = {};
  co_return co_await serve_object(services.videos, transaction, exchange);
}

}  // namespace tessera::server
