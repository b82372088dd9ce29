#pragma once

#include <functional>
#include <span>
#include <tl/expected.hpp>

#include "policy/logs/fields.hpp"

namespace tessera::policy {

/// Shows `visit` the fields of each row of a CSV file, in the order of `names`; it may throw
/// `BadLine`. Gives the lines above the header. An error names the file, the line and the cause.
[[nodiscard]] tl::expected<std::vector<std::string>, std::string> read_table(
    const std::string& path, const std::vector<std::string_view>& names,
    const std::function<void(std::span<const std::string_view> fields)>& visit);

}  // namespace tessera::policy
