#include "server/telemetry/log_file.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <poll.h>
#include <sys/stat.h>

#include <algorithm>
#include <climits>
#include <stdexcept>

#include "storage/ownership.hpp"

namespace tessera::server {
namespace {

using storage::last_error;

constexpr int kReaderPatienceMs = 1000;

/// The length of the whole lines among the first `limit` bytes.
std::size_t whole_lines(std::string_view lines, std::size_t limit) {
  const std::size_t newline = lines.substr(0, limit).rfind('\n');
  return newline == std::string_view::npos ? 0 : newline + 1;
}

bool ends_mid_line(const std::filesystem::path& path, std::uint64_t size) {
  const storage::File file(::open(path.c_str(), O_RDONLY | O_CLOEXEC));
  char last = '\n';
  return size > 0 && !storage::read_at(file.get(), size - 1, {&last, 1}) && last != '\n';
}

/// Writes some of `bytes` to a pipe, socket or terminal, without hanging on a stalled reader.
ssize_t write_to_stream(int descriptor, std::string_view bytes) {
  pollfd ready{.fd = descriptor, .events = POLLOUT, .revents = 0};
  if (::poll(&ready, 1, kReaderPatienceMs) == 0) {
    errno = ETIMEDOUT;
    return -1;
  }
  // A pipe takes up to PIPE_BUF bytes at once, and mixes no other writer's into them.
  const std::size_t whole = whole_lines(bytes, PIPE_BUF);
  return ::write(descriptor, bytes.data(),
                 whole > 0 ? whole : std::min<std::size_t>(bytes.size(), PIPE_BUF));
}

}  // namespace

LogFile::LogFile(std::filesystem::path path, std::uint64_t size_limit, IsOwn is_own)
    : path_(std::move(path)), file_limit_(size_limit / 2), is_own_(is_own) {
  if (const std::error_code error = open()) {
    throw std::runtime_error(fmt::format("cannot open the access log {}: {}",
                                         path_.empty() ? "stdout" : path_.string(),
                                         error.message()));
  }
}

std::error_code LogFile::append(std::string_view& lines) {
  if (const std::error_code error = follow_path()) return error;
  if (mid_line_) {
    std::string_view newline = "\n";
    if (const std::error_code error = write(newline, 1)) return error;
  }
  while (!lines.empty()) {
    std::size_t count = lines.size();
    if (rotates_) count = whole_lines(lines, file_limit_ - std::min(size_, file_limit_));
    if (count == 0 && size_ == 0) count = lines.find('\n') + 1;  // Longer than a whole file.
    if (const std::error_code error = count == 0 ? rotate() : write(lines, count)) return error;
  }
  return {};
}

std::error_code LogFile::open() {
  if (path_.empty()) {
    file_ = storage::File(::fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0));
    return file_ ? std::error_code() : last_error();
  }
  std::error_code ignored;  // Opening the file says what is wrong.
  std::filesystem::create_directories(path_.parent_path(), ignored);
  storage::File file(
      ::open(path_.c_str(), O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC | O_NONBLOCK, 0640));
  struct stat status {};
  if (!file || ::fstat(file.get(), &status) != 0) return last_error();
  file_ = std::move(file);
  // Renaming a link such as /dev/stdout would move the link, not the log.
  rotates_ = S_ISREG(status.st_mode) && !std::filesystem::is_symlink(path_, ignored);
  size_ = status.st_size;
  mid_line_ = rotates_ && ends_mid_line(path_, size_);
  return {};
}

std::error_code LogFile::follow_path() {
  if (path_.empty()) return {};
  struct stat named {};
  struct stat held {};
  if (::stat(path_.c_str(), &named) != 0 || ::fstat(file_.get(), &held) != 0 ||
      named.st_dev != held.st_dev || named.st_ino != held.st_ino) {
    return open();
  }
  size_ = held.st_size;  // Someone may have truncated it.
  return {};
}

std::error_code LogFile::rotate() {
  std::string rotated = path_.string() + ".1";
  for (int number = 2; storage::is_taken(rotated) && !is_own_(rotated); ++number) {
    rotated = fmt::format("{}.{}", path_.string(), number);
  }
  if (::rename(path_.c_str(), rotated.c_str()) != 0) return last_error();
  return open();
}

std::error_code LogFile::write(std::string_view& lines, std::size_t count) {
  std::error_code error;
  std::size_t written = 0;
  while (written < count && !error) {
    const std::string_view rest = lines.substr(written, count - written);
    const ssize_t taken = rotates_ ? ::write(file_.get(), rest.data(), rest.size())
                                   : write_to_stream(file_.get(), rest);
    if (taken >= 0) {
      written += taken;
    } else if (errno != EINTR) {
      error = last_error();
    }
  }
  const std::size_t whole = whole_lines(lines, written);
  lines.remove_prefix(whole);
  size_ += whole;
  if (whole > 0) mid_line_ = false;
  if (written > whole) {
    mid_line_ = !rotates_ || ::ftruncate(file_.get(), static_cast<off_t>(size_)) != 0;
  }
  return error;
}

}  // namespace tessera::server
