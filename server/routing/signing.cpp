#include "server/routing/signing.hpp"

#include <fmt/format.h>
#include <openssl/crypto.h>

#include "server/base/digest.hpp"
#include "server/http/target.hpp"
#include "server/routing/routes.hpp"

namespace tessera::server {
namespace {

/// A target, taken apart.
struct Signed {
  std::string text;  ///< What the signature covers: all but itself and the redirect mark.
  std::string signature;
  std::optional<std::string> expires;
};

Result<Signed> take_apart(std::string_view target, bool keep_expiry) {
  auto path = canonical_path(path_of(target));
  if (!path) return tl::unexpected(path.error());
  Signed parts{std::move(*path)};
  char separator = '?';
  for (const std::string& member : query_members(target)) {
    const std::string_view name = name_of(member);
    if (name == "sig") parts.signature = value_of(member);
    if (name == "sig" || name == kRedirectedMark || (name == "expires" && !keep_expiry)) continue;
    if (name == "expires") parts.expires = value_of(member);
    parts.text += std::exchange(separator, '&') + member;
  }
  return parts;
}

std::string signature_of(std::string_view text, std::string_view key) {
  return to_hex(hmac_sha256(key, text));
}

void add_member(std::string& target, std::string_view member) {
  target.append(target.find('?') == std::string::npos ? "?" : "&").append(member);
}

}  // namespace

tl::expected<std::string, std::string> sign_url(std::string_view url, std::string_view key,
                                                std::optional<std::chrono::sys_seconds> expires) {
  auto parts =
      split_url(url).and_then([&](const Url& split) { return take_apart(split.target, !expires); });
  if (!parts) return tl::unexpected(parts.error().message);
  std::string& target = parts->text;
  if (expires) add_member(target, fmt::format("expires={}", expires->time_since_epoch().count()));
  add_member(target, "sig=" + signature_of(target, key));
  const std::size_t site = url.starts_with('/') ? 0 : url.find_first_of("/?#", url.find("://") + 3);
  return std::string(url.substr(0, site)) + target;
}

Result<> verify_signature(std::string_view target, const std::vector<std::string>& keys) {
  const auto parts = take_apart(target, true);
  if (!parts) return tl::unexpected(parts.error());
  if (parts->signature.empty()) return fail(403, "the URL needs a signature");
  bool valid = false;
  for (const std::string& key : keys) {
    const std::string right = signature_of(parts->text, key);
    valid |= right.size() == parts->signature.size() &&
             CRYPTO_memcmp(right.data(), parts->signature.data(), right.size()) == 0;
  }
  if (!valid) return fail(403, "the URL's signature is wrong");
  if (!parts->expires) return {};
  const auto now = static_cast<std::uint64_t>(std::time(nullptr));
  if (parse_digits(*parts->expires, UINT32_MAX * 16ULL) > now) return {};
  return fail(403, "the URL's signature has expired");
}

}  // namespace tessera::server
