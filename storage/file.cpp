#include "storage/file.hpp"

#include <fcntl.h>

#include <filesystem>
#include <fstream>

namespace tessera::storage {

std::error_code read_at(int descriptor, std::uint64_t offset, std::span<char> into) {
  while (!into.empty()) {
    const ssize_t count = ::pread(descriptor, into.data(), into.size(), static_cast<off_t>(offset));
    if (count < 0 && errno == EINTR) continue;
    if (count < 0) return last_error();
    if (count == 0) return std::make_error_code(std::errc::io_error);
    into = into.subspan(count);
    offset += count;
  }
  return {};
}

std::error_code write_at(int descriptor, std::uint64_t offset, std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t count =
        ::pwrite(descriptor, bytes.data(), bytes.size(), static_cast<off_t>(offset));
    if (count < 0 && errno == EINTR) continue;
    if (count < 0) return last_error();
    bytes.remove_prefix(count);
    offset += count;
  }
  return {};
}

std::error_code replace_file(const std::string& path, std::string_view bytes) {
  std::error_code error;
  if (const auto status = std::filesystem::status(path, error); is_other(status)) {
    std::ofstream stream(path, std::ios::binary);
    return stream << bytes << std::flush ? std::error_code() : last_error();
  }
  const std::string target = std::filesystem::weakly_canonical(path, error);
  if (error) return error;
  const std::string scratch = target + ".new" + std::to_string(::getpid());
  const File file(::open(scratch.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666));
  if (!file) return last_error();
  error = write_at(file.get(), 0, bytes);
  if (!error && (::fsync(file.get()) != 0 || ::rename(scratch.c_str(), target.c_str()) != 0)) {
    error = last_error();
  }
  if (error) ::unlink(scratch.c_str());
  return error;
}

bool is_shortage(std::error_code error) {
  return error == std::errc::too_many_files_open ||
         error == std::errc::too_many_files_open_in_system || error == std::errc::not_enough_memory;
}

}  // namespace tessera::storage
