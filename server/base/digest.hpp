#pragma once

#include <string>
#include <string_view>

namespace tessera::server {

/// The 32 bytes of the SHA-256 of `text`.
[[nodiscard]] std::string sha256(std::string_view text);

/// The 32 bytes of the HMAC-SHA256 of `text` under `key`.
[[nodiscard]] std::string hmac_sha256(std::string_view key, std::string_view text);

/// Two lower-case hexadecimal digits for each of `bytes`.
[[nodiscard]] std::string to_hex(std::string_view bytes);

}  // namespace tessera::server
