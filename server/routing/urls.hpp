#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "config/settings.hpp"
#include "server/base/failure.hpp"

// From the URLs that operators give to cache keys. A bare path stands for every configured host.
namespace tessera::server {

/// An object, and a request that reaches it.
struct NamedObject {
  std::string key;
  std::string host;
  std::string target;
  const config::Route* route = nullptr;
};

/// Each object once. Fails with 404 where no route matches, and with 400 for a malformed URL, or a
/// bare path whose hosts cannot be listed.
[[nodiscard]] Result<std::vector<NamedObject>> objects_at(const config::Settings& settings,
                                                          std::string_view url);

/// What a purge of `url` must name. Fails as `locate` does.
[[nodiscard]] Result<std::vector<std::string>> keys_at(const config::Settings& settings,
                                                       std::string_view url);

/// What a purge of all URLs that begin with `url` must name. Fails as `locate` does.
[[nodiscard]] Result<std::vector<std::string>> key_prefixes(const config::Settings& settings,
                                                            std::string_view url);

/// Percent-encodes all but visible ASCII, as a browser would.
[[nodiscard]] std::string escape_invisible(std::string_view url);

}  // namespace tessera::server
