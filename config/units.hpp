#pragma once

#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>
#include <tl/expected.hpp>

namespace tessera::config {

using Duration = std::chrono::milliseconds;

inline constexpr std::uint64_t KiB = 1024;
inline constexpr std::uint64_t MiB = 1024 * KiB;
inline constexpr std::uint64_t GiB = 1024 * MiB;

/// Bytes, from "256MiB", "512M", "8.5MB" or "2Mbit". The error says what is wrong.
[[nodiscard]] tl::expected<std::uint64_t, std::string> parse_size(std::string_view text);

/// From "18ms", "1.5s", "7d" or "1y".
[[nodiscard]] tl::expected<Duration, std::string> parse_duration(std::string_view text);

[[nodiscard]] std::string format_size(std::uint64_t bytes);
[[nodiscard]] std::string format_duration(Duration duration);

}  // namespace tessera::config
