#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <tl/expected.hpp>
#include <vector>

#include "policy/policy.hpp"

namespace tessera::policy {

/// A line of a trace or log that is a GET answered with an object, with a part of it, or with 304.
/// Its texts last until the next line is read.
struct LogEntry {
  Seconds time{};
  std::string_view object;  ///< A trace's name for it, Tessera's key, or another server's target.
  std::string_view client;
  std::uint64_t count = 1;  ///< Of requests; more only in aggregated counts.

  std::uint64_t size = 0;  ///< Of the whole object or image; 0 if the line does not tell.
  std::uint64_t first = 0;
  std::optional<std::uint64_t> last;  ///< Inclusive. None: to the end.
  bool moves_bytes = true;            ///< False for a 304, and for a range that is not named.

  std::uint64_t width = 0;  ///< Of the image that was sent, in pixels.
  // In Tessera's log only.
  std::uint64_t height = 0;
  std::string_view image;   ///< The key of the variant.
  std::string_view target;  ///< As the client wrote it.
  bool bypassed = false;    ///< The response could not be stored.
};

struct ReadOptions {
  std::uint64_t object_size = 250'000'000;  ///< For a format that gives no sizes.
  bool skip_bad_lines = false;
};

/// What some files turned out to hold.
struct Scan {
  bool whole_objects = false;  ///< All files are of caches that do not cut objects into chunks.
  std::uint64_t lines = 0;     ///< Without headers, comments and blank lines.
  std::uint64_t bad_lines = 0;
  std::vector<std::string> complaints;  ///< About the first few bad lines, by file and number.
};

/// Shows `visit` each entry of some traces or logs, gzipped or not, detecting each format. "-" is
/// standard input. An error names the file, the line and the cause.
[[nodiscard]] tl::expected<Scan, std::string> scan(
    std::span<const std::string> paths, const ReadOptions& options,
    const std::function<void(const LogEntry&)>& visit);

}  // namespace tessera::policy
