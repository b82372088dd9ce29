#pragma once

#include <string>
#include <string_view>
#include <tl/expected.hpp>

#include "resize/options.hpp"
#include "resize/transform.hpp"

namespace tessera::resize {

/// A transform as its parameters spell it, before it is normalised.
struct Draft : Transform {
  double dpr = 0;  ///< 0: not given.
  bool upside_down = false;
  bool format_given = false;
  std::optional<std::string> download;
};

/// Sets one parameter other than `size`. The error names it and says what it may be.
[[nodiscard]] tl::expected<void, std::string> apply_parameter(std::string_view name,
                                                              std::string_view value, Draft& draft);

/// The configured or built-in size of that name, or null.
const NamedSize* find_size(std::string_view name, const Options& options);

const decltype(Options::sizes)& built_in_sizes();

}  // namespace tessera::resize
