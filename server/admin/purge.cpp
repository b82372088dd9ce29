#include <fmt/core.h>

#include <boost/json/value.hpp>

#include "server/admin/actions.hpp"
#include "server/cache/cache.hpp"
#include "server/cache/purge.hpp"
#include "server/routing/urls.hpp"

namespace tessera::server::admin {
namespace {

using storage::Purge;

std::optional<Purge::Scope> scope_named(std::string_view name) {
  if (name == "url") return Purge::Scope::url;
  if (name == "prefix") return Purge::Scope::prefix;
  if (name == "tag") return Purge::Scope::tag;
  return std::nullopt;
}

/// The purge as the operator put it, with a URL where the store wants a key.
Result<Purge> parse(const boost::json::object& order) {
  Purge purge;
  unsigned scopes = 0;
  for (const auto& [name, value] : order) {
    if (name == "soft") {
      if (!value.is_bool()) return fail(400, "soft must be true or false");
      purge.soft = value.get_bool();
    } else if (const auto scope = scope_named(name)) {
      if (!value.is_string() || value.get_string().empty()) {
        return fail(400, std::string(name) + " must be a string that is not empty");
      }
      purge.scope = *scope;
      purge.value = value.get_string();
      ++scopes;
    } else {
      return fail(400, fmt::format("unknown field {}: a purge has url, prefix, tag and soft",
                                   escape_invisible(name)));
    }
  }
  if (scopes != 1) return fail(400, "give exactly one of url, prefix and tag");
  return purge;
}

Result<std::vector<std::string>> store_values(const config::Settings& settings,
                                              const Purge& purge) {
  if (purge.scope == Purge::Scope::tag) return std::vector{purge.value};
  if (purge.scope == Purge::Scope::prefix) return key_prefixes(settings, purge.value);
  return keys_at(settings, purge.value);
}

}  // namespace

Task<Result<std::string>> purge(const Services& services, const boost::json::object& order) {
  auto wanted = parse(order);
  if (!wanted) co_return tl::unexpected(wanted.error());
  const auto values = store_values(*services.settings(), *wanted);
  if (!values) co_return tl::unexpected(values.error());
  const auto purged = co_await purge_each(services.cache.store, *wanted, *values);
  if (!purged) co_return tl::unexpected(purged.error());
  co_return R"({"purged":true})";
}

}  // namespace tessera::server::admin
