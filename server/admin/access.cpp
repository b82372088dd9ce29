#include "server/admin/access.hpp"

#include <openssl/crypto.h>
#include <openssl/sha.h>

#include <array>
#include "server/http/target.hpp"

namespace tessera::server::admin {
namespace {

auto digest(std::string_view text) {
  std::array<unsigned char, SHA256_DIGEST_LENGTH> bytes{};
  SHA256(reinterpret_cast<const unsigned char*>(text.data()), text.size(), bytes.data());
  return bytes;
}

/// Compares digests, so that the time taken tells neither the token's bytes nor its length.
bool bears_token(HeaderView headers, std::string_view token) {
  constexpr std::string_view kScheme = "Bearer ";
  const std::string_view credentials = headers.get("Authorization").value_or("");
  if (!equals_ignoring_case(credentials.substr(0, kScheme.size()), kScheme)) return false;
  const auto given = digest(credentials.substr(kScheme.size()));
  return CRYPTO_memcmp(given.data(), digest(token).data(), given.size()) == 0;
}

bool names_this_machine(std::string_view host) {
  if (host.starts_with('[') && host.ends_with(']')) host = host.substr(1, host.size() - 2);
  const auto address = config::Address::parse(host);
  return address ? address->is_loopback() : host == "localhost";
}

bool from_foreign_page(HeaderView headers) {
  const auto origin = headers.get("Origin");
  if (!origin) return false;
  const std::string authority(headers.get("Host").value_or(""));
  return !equals_ignoring_case(*origin, "http://" + authority) &&
         !equals_ignoring_case(*origin, "https://" + authority);
}

}  // namespace

Result<> authorize(const Request& request, std::string_view token) {
  const HeaderView headers = request.headers.view();
  if (from_foreign_page(headers)) return fail(403, "requests from other web origins are refused");
  if (!token.empty() && !bears_token(headers, token)) {
    return fail(401, "the admin token is missing or wrong: send Authorization: Bearer TOKEN");
  }
  if (token.empty() && !names_this_machine(without_port(request.host))) {
    return fail(403, "without admin.token, Host must be localhost or a loopback address");
  }
  return {};
}

}  // namespace tessera::server::admin
