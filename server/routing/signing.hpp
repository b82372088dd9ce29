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

/// Fails with 403 unless one of `keys` has signed `target`, and that has not expired.
[[nodiscard]] Result<> verify_signature(std::string_view target,
                                        const std::vector<std::string>& keys);

}  // namespace tessera::server
