#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "server/base/failure.hpp"

namespace tessera::server {

/// `url`, which may be a bare path, with its `sig` and any `expires`. The error is one line.
[[nodiscard]] tl::expected<std::string, std::string> sign_url(
    std::string_view url, std::string_view key, std::optional<std::chrono::sys_seconds> expires);

/// `url` with a grant for all that is in the folder `prefix`, where it must lie itself.
[[nodiscard]] tl::expected<std::string, std::string> grant_url(
    std::string_view url, std::string_view prefix, std::string_view key,
    std::optional<std::chrono::sys_seconds> expires);

/// Fails with 403 unless one of `keys` has signed the grant in `target`, and that has not expired.
/// Nothing if it has no grant.
[[nodiscard]] std::optional<Result<>> verify_grant(std::string_view target,
                                                   const std::vector<std::string>& keys);

/// Fails with 403 unless one of `keys` has signed `target`, and that has not expired.
[[nodiscard]] Result<> verify_signature(std::string_view target,
                                        const std::vector<std::string>& keys);

}  // namespace tessera::server
