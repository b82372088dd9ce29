#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <string_view>

namespace tessera::server {

[[nodiscard]] std::string format_date(std::chrono::sys_seconds time);

/// The present time, for a Date header.
[[nodiscard]] std::string current_date();

/// Reads the three forms of RFC 9110, section 5.6.7, and nothing else.
[[nodiscard]] std::optional<std::chrono::sys_seconds> parse_date(std::string_view text);

}  // namespace tessera::server
