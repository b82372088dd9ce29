#include "server/routing/access.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "server/routing/signing.hpp"

namespace tessera::server {
namespace {

bool lists(const config::Route& route, std::string_view method) {
  return std::ranges::count(route.methods, method) > 0;
}

}  // namespace

Result<> check_client(const config::Route& route, const config::Address& client) {
  const auto allowed = config::longest_match(route.allow, client);
  const auto denied = config::longest_match(route.deny, client);
  if (allowed > denied || (!denied && route.allow.empty())) return {};
  return fail(403, "this client's address is not allowed here");
}

Result<> check_method(const config::Route& route, std::string_view method) {
  if (route.methods.empty() || lists(route, method) || (method == "HEAD" && lists(route, "GET")))
    return {};
  return fail(405, "the methods allowed here are " + allowed_methods(route));
}

std::string allowed_methods(const config::Route& route) {
  const bool implies_head = lists(route, "GET") && !lists(route, "HEAD");
  return fmt::format("{}{}", fmt::join(route.methods, ", "), implies_head ? ", HEAD" : "");
}

Result<> check_signature(const Resource& resource, const Request& request) {
  const config::Route& route = *resource.route;
  const bool guards_image =
      !resource.image_parameters.empty() && !route.images.signing_keys.empty();
  if (route.signing_keys.empty() && !guards_image) return {};
  // A grant lets its folder be read, and leaves the choice of transforms to their own keys.
  if (!guards_image && (request.method == "GET" || request.method == "HEAD")) {
    if (auto granted = verify_grant(request.target, route.signing_keys)) return *granted;
  }
  std::vector<std::string> keys = route.signing_keys;
  if (guards_image) {
    keys.insert(keys.end(), route.images.signing_keys.begin(), route.images.signing_keys.end());
  }
  return verify_signature(request.target, keys);
}

}  // namespace tessera::server
