#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace tessera::server {

/// A signature for a whole folder. It is a segment of the path, just after that folder, so that
/// relative URLs inherit it: `/film/tessera-grant-EXPIRES-SIGNATURE/master.m3u8`.
struct Grant {
  std::string_view folder;   ///< Ends in `/`.
  std::string_view expires;  ///< Unix seconds, or 0 for never.
  std::string_view signature;
  std::string_view segment;  ///< With the `/` that follows it.

  /// The first in `path`, which it then refers to.
  [[nodiscard]] static std::optional<Grant> in(std::string_view path);

  [[nodiscard]] static std::string segment_of(std::string_view expires, std::string_view signature);
};

/// `path` as it is without its grant.
[[nodiscard]] std::string without_grant(std::string path);

}  // namespace tessera::server
