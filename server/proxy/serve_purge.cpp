#include "server/proxy/serve_purge.hpp"

#include "config/url.hpp"
#include "server/cache/purge.hpp"
#include "server/cache/respond.hpp"
#include "server/http/target.hpp"
#include "server/routing/urls.hpp"

namespace tessera::server {
namespace {

using storage::Purge;

/// What a PURGE of many URLs says that they begin with; nothing for one of a single URL.
Result<std::optional<std::string_view>> prefix_of(const Request& request) {
  std::string_view target = request.target;
  const bool is_pattern =
      is_one_of(request.headers.view().get("X-Purge-Method").value_or(""), {"regex"});
  const std::string_view any = is_pattern ? ".*" : "*";
  const bool ends_openly = target.ends_with(any);
  if (ends_openly) target.remove_suffix(any.size());
  if (target.find_first_of(is_pattern ? "*+[](){}|^$\\" : "*") != target.npos) {
    return fail(400,
                "the only pattern that can be purged is a prefix followed by " + std::string(any));
  }
  return ends_openly || is_pattern ? std::optional(target) : std::nullopt;
}

}  // namespace

Task<Result<>> serve_purge(Transaction& transaction, Exchange& exchange) {
  const Request& request = transaction.request;
  if (!config::contains(transaction.route().purge_from, transaction.report.client)) {
    co_return fail(403, "this client's address is not in purge_from");
  }
  const auto prefix = prefix_of(request);
  if (!prefix) co_return tl::unexpected(prefix.error());
  Result<std::vector<std::string>> values =
      purge_keys(transaction.settings(), {request.host, request.target}, transaction.resource);
  if (*prefix) {
    const std::string site =
        config::is_host(without_port(request.host)) ? request.host : "unnamed.invalid";
    values = key_prefixes(transaction.settings(), "http://" + site + std::string(**prefix));
  }
  if (!values) co_return tl::unexpected(values.error());
  const Purge purge{*prefix ? Purge::Scope::prefix : Purge::Scope::url};
  const auto purged = co_await purge_each(transaction.store(), purge, std::move(*values));
  if (!purged) co_return purged;
  stamp_own_answer(transaction, Reason::purge, exchange.response());
  co_await send_text(exchange, 200, "text/plain", "purged\n");
  co_return Result<>();
}

}  // namespace tessera::server
