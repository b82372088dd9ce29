#pragma once

#include <functional>

#include "policy/logs/entry.hpp"
#include "policy/logs/fields.hpp"

namespace tessera::policy {

/// Gives nothing for a sound line that is no `LogEntry`, and throws `BadLine`.
using LineParser = std::function<std::optional<LogEntry>(std::string_view line)>;

// One in each file of this folder; scan.cpp lists them. Each gives an empty parser unless a file
// of its format can begin with `line`.
LineParser detect_archive_log(std::string_view line, const ReadOptions& options);
LineParser detect_common_log(std::string_view line, const ReadOptions& options);
LineParser detect_csv(std::string_view line, const ReadOptions& options);
LineParser detect_json_log(std::string_view line, const ReadOptions& options);
LineParser detect_w3c_log(std::string_view line, const ReadOptions& options);

/// What every web server logs of a request.
struct LoggedRequest {
  Seconds time{};
  std::string_view client;
  std::string_view method;
  std::string_view target;
  std::uint64_t status = 0;
  std::uint64_t sent = 0;
};

/// Only a 200 tells the size of its object.
[[nodiscard]] std::optional<LogEntry> entry_of(const LoggedRequest& served);

/// Refuses a size that no object has.
[[nodiscard]] std::uint64_t checked_size(std::uint64_t size);

}  // namespace tessera::policy
