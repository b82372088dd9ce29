#pragma once

#include <unistd.h>

#include <cerrno>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <system_error>
#include <utility>

namespace tessera::storage {

/// Owns a file descriptor.
class File {
 public:
  File() = default;
  explicit File(int descriptor) : descriptor_(descriptor) {}
  File(File&& other) noexcept : descriptor_(std::exchange(other.descriptor_, -1)) {}
  File& operator=(File&& other) noexcept {
    std::swap(descriptor_, other.descriptor_);
    return *this;
  }
  ~File() {
    if (descriptor_ >= 0) ::close(descriptor_);
  }

  [[nodiscard]] int get() const { return descriptor_; }
  explicit operator bool() const { return descriptor_ >= 0; }

 private:
  int descriptor_ = -1;
};

[[nodiscard]] inline std::error_code last_error() { return {errno, std::generic_category()}; }

/// Fills `into` from `offset`. A file that ends first is an I/O error.
[[nodiscard]] std::error_code read_at(int descriptor, std::uint64_t offset, std::span<char> into);

[[nodiscard]] std::error_code write_at(int descriptor, std::uint64_t offset,
                                       std::string_view bytes);

/// Gives `path` these bytes in one step, or leaves it as it was. A device or pipe is written to.
[[nodiscard]] std::error_code replace_file(const std::string& path, std::string_view bytes);

/// Whether `error` is a lack of descriptors or memory, and so says nothing about a file.
[[nodiscard]] bool is_shortage(std::error_code error);

}  // namespace tessera::storage
