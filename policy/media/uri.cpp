#include "policy/media/uri.hpp"

#include <fmt/format.h>

#include <vector>

#include "policy/base/text.hpp"

namespace tessera::policy::media {
namespace {

/// Each part keeps its delimiter, so that an empty part is an absent one.
struct Parts {
  std::string_view scheme, authority, path, query;
};

Parts split(std::string_view uri) {
  const auto take = [&uri](std::size_t size) {
    const std::string_view taken = uri.substr(0, size);
    uri.remove_prefix(taken.size());
    return taken;
  };
  Parts parts;
  uri = uri.substr(0, uri.find('#'));
  const std::size_t colon = uri.find(':');
  if (colon < uri.find_first_of("/?")) parts.scheme = take(colon + 1);
  if (uri.starts_with("//")) parts.authority = take(uri.find_first_of("/?", 2));
  parts.path = take(uri.find('?'));
  parts.query = uri;
  return parts;
}

std::string without_dots(std::string_view path) {
  if (path.empty()) return {};
  const bool rooted = path.starts_with('/');
  if (rooted) path.remove_prefix(1);
  std::vector<std::string_view> kept;
  for (bool last = false; !last;) {
    last = path.find('/') == std::string_view::npos;
    const std::string_view name = take_until(path, "/");
    if (name == ".." && !kept.empty() && kept.back() != "..") {
      kept.pop_back();
    } else if (name != "." && !(name == ".." && rooted)) {
      kept.push_back(name);
    }
    if (last && (name == "." || name == "..")) kept.emplace_back();
  }
  // Without its "./", such a path would read as the base, a rooted path or a scheme.
  const bool ambiguous = kept[0].empty() || kept[0].find(':') != std::string_view::npos;
  return fmt::format("{}{}", rooted ? "/" : (ambiguous ? "./" : ""), fmt::join(kept, "/"));
}

}  // namespace

std::string resolve_uri(std::string_view base, std::string_view reference) {
  const Parts from = split(base);
  Parts to = split(reference);
  std::string path(to.path);
  if (to.scheme.empty() && to.authority.empty()) {
    to.authority = from.authority;
    if (path.empty()) {
      path = from.path;
      if (to.query.empty()) to.query = from.query;
    } else if (!path.starts_with('/')) {
      const std::string folder = without_dots(from.path);
      const bool bare_host = !from.authority.empty() && folder.empty();
      path.insert(0, bare_host ? "/" : folder.substr(0, folder.rfind('/') + 1));
    }
  }
  if (to.scheme.empty()) to.scheme = from.scheme;
  path = without_dots(path);
  if (to.authority.empty() && path.starts_with("//")) path.insert(0, "/.");  // Not a host.
  return fmt::format("{}{}{}{}", to.scheme, to.authority, path, to.query);
}

}  // namespace tessera::policy::media
