#include "server/routing/signing.hpp"

#include <fmt/format.h>
#include <openssl/crypto.h>

#include "config/text.hpp"
#include "policy/base/percent.hpp"
#include "server/base/digest.hpp"
#include "server/http/target.hpp"
#include "server/routing/grant.hpp"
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

/// No URL's text begins so, and so neither kind of signature can pass for the other.
std::string text_of_grant(std::string_view folder, std::string_view expires) {
  return fmt::format("grant\n{}\n{}", folder, expires);
}

/// The scheme and host that `url` begins with, if any.
std::string site_of(std::string_view url) {
  return std::string(
      url.substr(0, url.starts_with('/') ? 0 : url.find_first_of("/?#", url.find("://") + 3)));
}

Result<> verify(const Signed& parts, const std::vector<std::string>& keys) {
  bool valid = false;
  for (const std::string& key : keys) {
    const std::string right = signature_of(parts.text, key);
    valid |= right.size() == parts.signature.size() &&
             CRYPTO_memcmp(right.data(), parts.signature.data(), right.size()) == 0;
  }
  if (!valid) return fail(403, "the URL's signature is wrong");
  if (!parts.expires) return {};
  const auto now = static_cast<std::uint64_t>(std::time(nullptr));
  if (parse_digits(*parts.expires, UINT32_MAX * 16ULL) > now) return {};
  return fail(403, "the URL's signature has expired");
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
  return site_of(url) + target;
}

tl::expected<std::string, std::string> grant_url(std::string_view url, std::string_view prefix,
                                                 std::string_view key,
                                                 std::optional<std::chrono::sys_seconds> expires) {
  const auto parts = split_url(url);
  if (!parts) return tl::unexpected(parts.error().message);
  const auto path = canonical_path(path_of(parts->target)).map(without_grant);
  if (!path) return tl::unexpected(path.error().message);
  auto folder = canonical_path(prefix);
  if (!folder) return tl::unexpected("the prefix is no folder: " + folder.error().message);
  if (!folder->ends_with('/')) *folder += '/';
  if (!path->starts_with(*folder))
    return tl::unexpected(fmt::format("{} is not in the folder {}", *path, *folder));
  const std::string until = std::to_string(expires ? expires->time_since_epoch().count() : 0);
  const std::string grant =
      Grant::segment_of(until, signature_of(text_of_grant(*folder, until), key));
  // The rest keeps its spelling, which a route with raw_path passes on.
  std::string_view own = path_of(parts->target);
  if (!own.starts_with(*folder) || policy::respell_path(own) != *path || !config::is_word(own))
    own = *path;
  return fmt::format("{}{}{}{}{}", site_of(url), *folder, grant, own.substr(folder->size()),
                     parts->target.substr(path_of(parts->target).size()));
}

std::optional<Result<>> verify_grant(std::string_view target,
                                     const std::vector<std::string>& keys) {
  const auto path = canonical_path(path_of(target));
  const auto grant = path ? Grant::in(*path) : std::nullopt;
  if (!grant) return std::nullopt;
  Signed parts{text_of_grant(grant->folder, grant->expires), std::string(grant->signature)};
  if (grant->expires != "0") parts.expires = grant->expires;
  return verify(parts, keys);
}

Result<> verify_signature(std::string_view target, const std::vector<std::string>& keys) {
  const auto parts = take_apart(target, true);
  if (!parts) return tl::unexpected(parts.error());
  if (parts->signature.empty()) return fail(403, "the URL needs a signature");
  return verify(*parts, keys);
}

}  // namespace tessera::server
