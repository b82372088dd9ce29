#pragma once

#include <string>
#include <string_view>

namespace tessera::policy::media {

/// Resolves `reference` as RFC 3986 section 5.2 does, and drops the fragment. `base` may itself be
/// relative: the result then is too, and keeps each ".." that climbs out of it.
[[nodiscard]] std::string resolve_uri(std::string_view base, std::string_view reference);

}  // namespace tessera::policy::media
