#include "server/routing/grant.hpp"

#include <fmt/format.h>

#include "policy/base/text.hpp"

namespace tessera::server {
namespace {

constexpr std::string_view kMark = "/tessera-grant-";
constexpr std::size_t kSignatureSize = 64;

}  // namespace

std::optional<Grant> Grant::in(std::string_view path) {
  const std::size_t at = path.size() > kMark.size() + kSignatureSize ? path.find(kMark) : path.npos;
  const std::size_t end = at == path.npos ? at : path.find('/', at + 1);
  if (end == path.npos) return std::nullopt;
  std::string_view rest = path.substr(at + kMark.size(), end - at - kMark.size());
  const std::string_view expires = policy::take_until(rest, "-");
  if (!policy::to_number<std::uint64_t>(expires) || rest.size() != kSignatureSize)
    return std::nullopt;
  return Grant{path.substr(0, at + 1), expires, rest, path.substr(at + 1, end - at)};
}

std::string Grant::segment_of(std::string_view expires, std::string_view signature) {
  return fmt::format("{}{}-{}/", kMark.substr(1), expires, signature);
}

std::string without_grant(std::string path) {
  if (const auto grant = Grant::in(path)) path.erase(grant->folder.size(), grant->segment.size());
  return path;
}

}  // namespace tessera::server
