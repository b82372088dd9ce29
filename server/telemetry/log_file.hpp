#pragma once

#include <cstdint>
#include <filesystem>
#include <string_view>
#include <system_error>

#include "storage/file.hpp"

namespace tessera::server {

/// A file of whole lines that, with its one rotated predecessor PATH.1, stays within a size.
/// Pipes and devices are only written to. If PATH.1 is somebody else's, the predecessor takes the
/// first number that is not. Not thread-safe.
class LogFile {
 public:
  /// Whether the file of this name may be replaced.
  using IsOwn = bool (*)(const std::filesystem::path&);

  /// An empty `path` is standard output. Throws std::runtime_error if it cannot be opened.
  LogFile(std::filesystem::path path, std::uint64_t size_limit, IsOwn is_own);

  /// Writes `lines`, and leaves in it those that an error kept out. If the file was renamed or
  /// removed, they go to a new one.
  [[nodiscard]] std::error_code append(std::string_view& lines);

 private:
  std::error_code open();
  std::error_code follow_path();
  std::error_code rotate();
  std::error_code write(std::string_view& lines, std::size_t count);

  const std::filesystem::path path_;
  const std::uint64_t file_limit_;
  const IsOwn is_own_;
  storage::File file_;
  bool rotates_ = false;
  std::uint64_t size_ = 0;
  bool mid_line_ = false;  ///< The file ends in a torn line, which the next must not continue.
};

}  // namespace tessera::server
