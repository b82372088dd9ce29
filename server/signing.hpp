#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <string_view>
#include <tl/expected.hpp>

namespace tessera::server {

/// `url`, which may be a bare path, with its `sig` and any `expires`. The error is one line.
[[nodiscard]] tl::expected<std::string, std::string> sign_url(
    std::string_view url, std::string_view key, std::optional<std::chrono::sys_seconds> expires);

}  // namespace tessera::server
