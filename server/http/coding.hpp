#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "server/http/message.hpp"

// Content codings (RFC 9110, sections 8.4 and 12.5.3).
namespace tessera::server {

enum class Coding : std::uint8_t { identity, gzip, brotli };

inline constexpr std::uint64_t kLargestCompressed = 8UL * 1024 * 1024;

/// As Content-Encoding has it.
[[nodiscard]] std::string_view name_of(Coding coding);

/// Whether a response has a content coding already.
[[nodiscard]] bool is_coded(HeaderView response);

/// Whether the body of a 200 for `target` is text that may be compressed, and is worth it. One of
/// unknown `length` may turn out not to be.
[[nodiscard]] bool is_compressible(std::string_view target, HeaderView response,
                                   std::optional<std::uint64_t> length);

/// The coding in which `request` is to get a compressible response.
[[nodiscard]] Coding choose_coding(HeaderView request, HeaderView response);

/// For every response that is compressible, whatever it is sent in.
void vary_by_coding(Headers& response);

/// Makes the headers of the plain bytes describe them in `coding`. `version` tells them from others
/// where there is no ETag.
void describe_coded(Headers& response, Coding coding, std::uint64_t version);

/// Blocks for up to some 100 ms. Nothing if the library is out of memory.
[[nodiscard]] std::optional<std::string> compress(std::string_view text, Coding coding);

}  // namespace tessera::server
