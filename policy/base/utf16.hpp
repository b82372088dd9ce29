#pragma once

#include <bit>
#include <string>
#include <string_view>

namespace tessera::policy {

/// Takes UTF-16 off the front of `bytes` and appends it to `out` as UTF-8. What is left in `bytes`
/// begins with a surrogate that has no partner, or with a character that is cut short.
void decode_utf16(std::string_view& bytes, std::endian order, std::string& out);

}  // namespace tessera::policy
