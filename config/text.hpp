#pragma once

#include <filesystem>
#include <span>
#include <string>
#include <string_view>
#include <tl/expected.hpp>

#include "policy/base/text.hpp"

namespace tessera::config {

using policy::lower_case;
using policy::trim;

/// A file that a person wrote, as UTF-8 with LF line ends. It may have a byte-order mark, be
/// UTF-16, and end its lines in CR or CRLF. The error names the file.
[[nodiscard]] tl::expected<std::string, std::string> read_text(const std::filesystem::path& file);

/// The one line of a file that holds a token or a key.
[[nodiscard]] tl::expected<std::string, std::string> read_secret(const std::filesystem::path& file);

/// Whether `text` is printable ASCII with no spaces, and not empty.
[[nodiscard]] bool is_word(std::string_view text);

/// The candidate that the fewest edits turn `word` into. There must be one.
[[nodiscard]] std::string_view nearest(std::string_view word,
                                       std::span<const std::string_view> candidates);

}  // namespace tessera::config
