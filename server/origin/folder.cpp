#include "server/origin/folder.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>

#include <semaphore>

#include "policy/base/percent.hpp"
#include "server/http/caching.hpp"
#include "server/http/date.hpp"
#include "server/http/media_type.hpp"
#include "server/http/range.hpp"
#include "server/http/target.hpp"
#include "storage/file.hpp"

namespace tessera::server {
namespace {

namespace fs = std::filesystem;

constexpr std::uint64_t kRead = 256UL * 1024;

// A file that changes while it is read gives an error. So one that is likely to, such as a live
// recording, is read in one go before it is answered for.
constexpr std::chrono::seconds kRecentlyWritten{10};
constexpr std::uint64_t kLargestReadAtOnce = 16 * config::MiB;
constexpr std::ptrdiff_t kMostReadAtOnce = 16;
constexpr int kTriesAtOnce = 4;
std::counting_semaphore reads_at_once(kMostReadAtOnce);

struct OpenFile {
  storage::File file;
  struct stat status {};
};

std::string entity_tag(const struct stat& status) {
  return fmt::format("\"{:x}-{:x}-{:x}.{:x}\"", status.st_ino, status.st_size,
                     status.st_mtim.tv_sec, status.st_mtim.tv_nsec);
}

/// For the error that `errno` has.
tl::unexpected<Failure> unreadable(std::string_view what) {
  const std::error_code error = storage::last_error();
  return fail(error == std::errc::permission_denied ? 403 : 502,
              fmt::format("{} cannot be read: {}", what, error.message()));
}

/// Asks the kernel where the opened file really is, so that no link can be swapped in between.
Result<std::shared_ptr<OpenFile>> open_below(const fs::path& folder, const std::string& path) {
  const storage::File place(::open((folder.string() + path).c_str(), O_PATH | O_CLOEXEC));
  if (!place && (storage::is_shortage(storage::last_error()) || errno == EIO || errno == EACCES)) {
    return unreadable("the folder origin");
  }
  std::error_code error;
  const fs::path root = fs::canonical(folder, error);
  if (error) return fail(502, "the folder origin is gone");
  const std::string handle = fmt::format("/proc/self/fd/{}", place.get());
  auto opened = std::make_shared<OpenFile>();
  if (!place || !fs::read_symlink(handle, error).string().starts_with((root / "").string()) ||
      ::fstat(place.get(), &opened->status) != 0 || !S_ISREG(opened->status.st_mode)) {
    return nullptr;
  }
  opened->file = storage::File(::open(handle.c_str(), O_RDONLY | O_CLOEXEC));
  if (opened->file) return opened;
  return unreadable("the file");
}

class FileBody final : public BodySource {
 public:
  FileBody(storage::WorkQueue& readers, std::shared_ptr<OpenFile> file, std::uint64_t position,
           std::uint64_t size)
      : readers_(readers), file_(std::move(file)), position_(position), end_(position + size) {}
  FileBody(const FileBody&) = delete;
  ~FileBody() override {
    if (holds_all_) reads_at_once.release();
  }

  /// Reads all of a file that was written to just now, if there is room. False if that failed.
  [[nodiscard]] bool read_at_once_if_changing() {
    if (position_ == end_ || end_ - position_ > kLargestReadAtOnce) return true;
    const auto written = std::chrono::system_clock::from_time_t(file_->status.st_mtim.tv_sec);
    if (std::chrono::system_clock::now() - written > kRecentlyWritten) return true;
    holds_all_ = reads_at_once.try_acquire();
    if (!holds_all_) return true;
    unread_ = read_block(end_ - position_);
    return unread_.has_value();
  }

  Task<Result<std::string_view>> read() override {
    if (!unread_ || !unread_->empty()) co_return std::exchange(unread_, "");
    if (position_ == end_) co_return std::string_view();
    const auto read = [this] { return read_block(kRead); };
    co_return co_await run_on(readers_, read);
  }

 private:
  Result<std::string_view> read_block(std::uint64_t most) {
    block_.resize(std::min(most, end_ - position_));
    const auto error = storage::read_at(file_->file.get(), position_, block_);
    struct stat now {};
    if (::fstat(file_->file.get(), &now) == 0 && entity_tag(now) != entity_tag(file_->status)) {
      return fail(502, "the file changed while it was read");
    }
    if (error) return fail(502, "the file cannot be read: " + error.message());
    position_ += block_.size();
    return block_;
  }

  storage::WorkQueue& readers_;
  std::shared_ptr<OpenFile> file_;
  std::uint64_t position_;
  const std::uint64_t end_;
  std::string block_;
  bool holds_all_ = false;
  Result<std::string_view> unread_ = "";  ///< What was read at once.
};

/// The file name that a canonical path spells, unless it hides a slash.
std::optional<std::string> file_name(std::string_view path) {
  if (policy::has_malformed_escape(path) || path.find("%2F") != std::string_view::npos) {
    return std::nullopt;
  }
  return policy::percent_decode(path);
}

/// Describes `file`, and gives where in it the body starts.
std::uint64_t describe(const OpenFile& file, std::string_view path, HeaderView request,
                       Response& head) {
  const auto size = static_cast<std::uint64_t>(file.status.st_size);
  head.headers.add("Content-Type", media_type_of(path));
  head.headers.add("ETag", entity_tag(file.status));
  head.headers.add(
      "Last-Modified",
      format_date(std::chrono::sys_seconds(std::chrono::seconds(file.status.st_mtim.tv_sec))));
  if (const auto status = failed_condition(request, head.headers.view())) {
    head.status = *status;
    return 0;
  }
  head.length = size;
  const auto specs = parse_range(request.get("Range").value_or(""));
  if (specs.size() != 1 || !if_range_holds(request, head.headers.view())) return 0;
  const auto ranges = resolve(specs, size);
  head.status = ranges.empty() ? 416 : 206;
  head.length = ranges.empty() ? 0 : ranges[0].size();
  head.headers.add("Content-Range", ranges.empty() ? fmt::format("bytes */{}", size)
                                                   : content_range(ranges[0], size));
  return ranges.empty() ? 0 : ranges[0].first;
}

/// Blocks.
Result<OriginResponse> answer(storage::WorkQueue& readers, const std::string& folder,
                              const OriginRequest& request) {
  const std::string_view path = path_of(request.target);
  const auto name = file_name(path);
  for (int tries = 1;; ++tries) {
    OriginResponse response{{.length = 0}};
    response.head.headers.add("Date", current_date());
    Result<std::shared_ptr<OpenFile>> file = nullptr;
    std::uint64_t start = 0;
    if (request.method != "GET" && request.method != "HEAD") {
      response.head.status = 405;
      response.head.headers.add("Allow", "GET, HEAD");
    } else {
      if (name) file = open_below(folder, *name);
      if (!file) return tl::unexpected(file.error());
      if (*file) start = describe(**file, path, request.headers.view(), response.head);
      if (!*file) response.head.status = 404;
    }
    const std::uint64_t size = request.method == "HEAD" ? 0 : *response.head.length;
    auto body = std::make_unique<FileBody>(readers, std::move(*file), start, size);
    if (!body->read_at_once_if_changing() && tries < kTriesAtOnce) continue;
    response.body = std::move(body);
    return response;
  }
}

}  // namespace

Task<Result<OriginResponse>> fetch_file(storage::WorkQueue& readers, const std::string& folder,
                                        const OriginRequest& request) {
  const auto work = [&] { return answer(readers, folder, request); };
  co_return co_await run_on(readers, work);
}

}  // namespace tessera::server
