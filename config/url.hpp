#pragma once

#include <string>
#include <string_view>
#include <tl/expected.hpp>

#include "config/settings.hpp"

namespace tessera::config {

/// From "http://host:port/path". The error says what is wrong.
[[nodiscard]] tl::expected<Origin, std::string> parse_origin_url(std::string_view text);

/// From "127.0.0.1:8080", "[::]:8080" or "localhost:8080". "8080", ":8080" and "*:8080" are on
/// every IPv4 address.
[[nodiscard]] tl::expected<Endpoint, std::string> parse_endpoint(std::string_view text);

[[nodiscard]] std::string to_string(const Endpoint& endpoint);

/// Whether `text` is a DNS name or an IP address as a URL has it, without a port.
[[nodiscard]] bool is_host(std::string_view text);

/// Whether `text` is a URL's absolute path, escaped, with no query.
[[nodiscard]] bool is_url_path(std::string_view text);

}  // namespace tessera::config
