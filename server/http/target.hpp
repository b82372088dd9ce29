#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "server/base/failure.hpp"

// The one spelling of a URL that keys, purges and signatures use. See docs/caching.md.
namespace tessera::server {

struct Url {
  std::string host;  ///< As `host_of` gives it; empty for a bare path.
  std::string target;
};

/// From an http(s) URL or a bare path. A fragment is dropped.
[[nodiscard]] Result<Url> split_url(std::string_view text);

/// The target that `reference` names in the response to `base`; nothing if it is on another host.
[[nodiscard]] std::optional<std::string> resolve_reference(const Url& base,
                                                           std::string_view reference);

/// An authority in lower case, with its port unless that is 80, 443 or no port.
[[nodiscard]] std::string host_of(std::string_view authority);

[[nodiscard]] std::string_view without_port(std::string_view host);

/// A target without its query.
[[nodiscard]] inline std::string_view path_of(std::string_view target) {
  return target.substr(0, target.find('?'));
}

/// Fails for a path that is malformed, or that any server might read as leaving its folder.
[[nodiscard]] Result<std::string> canonical_path(std::string_view path);

/// The `name=value` members of a target's query, in order, as they are spelled.
[[nodiscard]] std::vector<std::string_view> raw_query_members(std::string_view target);

/// The same in canonical spelling.
[[nodiscard]] std::vector<std::string> query_members(std::string_view target);

[[nodiscard]] std::string_view name_of(std::string_view member);
[[nodiscard]] std::string_view value_of(std::string_view member);

}  // namespace tessera::server
