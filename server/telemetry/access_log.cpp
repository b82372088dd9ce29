#include "server/telemetry/access_log.hpp"

#include <fmt/chrono.h>
#include <fmt/format.h>

#include <algorithm>
#include <atomic>
#include <numeric>
#include <thread>

#include "policy/base/mutex.hpp"
#include "policy/base/percent.hpp"
#include "server/telemetry/log_file.hpp"
#include "server/telemetry/metrics.hpp"
#include "storage/logging.hpp"
#include "storage/ownership.hpp"

namespace tessera::server {
namespace {

using namespace std::literals;

constexpr auto kFlushInterval = 100ms;
constexpr std::size_t kBufferLimit = 4 * config::MiB;
constexpr std::uint64_t kDiskSizePerLogByte = 20;

/// A client may send any bytes, so those that are not printable ASCII are percent-encoded, as a URL
/// would have them.
void append_escaped(std::string& out, std::string_view text) {
  const auto is_printable = [](char c) { return c >= ' ' && c <= '~'; };
  const auto is_plain = [&](char c) { return is_printable(c) && c != '"' && c != '\\'; };
  while (true) {
    const std::size_t plain = std::ranges::find_if_not(text, is_plain) - text.begin();
    out += text.substr(0, plain);
    if (plain == text.size()) return;
    const char c = text[plain];
    if (is_printable(c)) {
      out += {'\\', c};
    } else {
      policy::append_percent_escape(out, c);
    }
    text.remove_prefix(plain + 1);
  }
}

/// Appends one JSON object to a string.
class JsonLine {
 public:
  explicit JsonLine(std::string& out) : out_(out) {
    using namespace std::chrono;
    const auto now = floor<milliseconds>(system_clock::now());
    const auto second = floor<seconds>(now);
    thread_local sys_seconds formatted_second;
    thread_local std::string opening;
    if (std::exchange(formatted_second, second) != second) {
      opening = fmt::format(R"({{"time":"{:%FT%T}.)", fmt::gmtime(system_clock::to_time_t(second)));
    }
    out_ += opening;
    add_thousandths((now - second).count());
    out_ += "Z\"";
  }

  /// Leaves out an empty value.
  void add(std::string_view name, std::string_view value) {
    if (value.empty()) return;
    add_name(name);
    out_ += '"';
    append_escaped(out_, value);
    out_ += '"';
  }

  void add(std::string_view name, std::uint64_t value) {
    add_name(name);
    const fmt::format_int digits(value);
    out_.append(digits.data(), digits.size());
  }

  void end(std::chrono::nanoseconds duration) {
    const std::int64_t microseconds = std::max(duration, 0ns) / 1us;
    add("ms", microseconds / 1000);
    out_ += '.';
    add_thousandths(microseconds % 1000);
    out_ += "}\n";
  }

 private:
  void add_name(std::string_view name) { out_.append(",\"").append(name).append("\":"); }

  void add_thousandths(std::int64_t count) {
    for (const int unit : {100, 10, 1}) out_ += static_cast<char>('0' + count / unit % 10);
  }

  std::string& out_;
};

void append_json(std::string& out, const Request& request, const Report& report,
                 std::chrono::nanoseconds duration) {
  JsonLine line(out);
  line.add("id", request.headers.view().get(kRequestIdField).value_or(""));
  line.add("client", report.client.to_string());
  line.add("protocol", request.protocol);
  line.add("method", request.method);
  line.add("target", request.target);
  line.add("object", report.object);
  if (report.status != 0) line.add("status", report.status);
  if (report.range) {
    line.add("first", report.range->first);
    line.add("last", report.range->last);
  }
  if (report.size) line.add("size", *report.size);
  line.add("sent", std::reduce(report.sent.begin(), report.sent.end()));
  line.add("image", report.image);
  if (report.width != 0) line.add("width", report.width);
  if (report.height != 0) line.add("height", report.height);
  line.add("reason", name_of(report.reason));
  line.add("outcome", name_of(report.outcome));
  line.end(duration);
}

/// The Combined Log Format, followed by the request's id and the outcome.
void append_combined(std::string& out, const Request& request, const Report& report) {
  const std::time_t now = std::chrono::system_clock::to_time_t(std::chrono::system_clock::now());
  const auto end = std::back_inserter(out);
  fmt::format_to(end, "{} - - [{:%d/%b/%Y:%T} +0000] \"", report.client.to_string(),
                 fmt::gmtime(now));
  append_escaped(out, request.method);
  out += ' ';
  append_escaped(out, request.target);
  fmt::format_to(end, " {}\" {} {}", request.protocol, report.status,
                 std::reduce(report.sent.begin(), report.sent.end()));
  for (const std::string_view name : {"Referer"sv, "User-Agent"sv, kRequestIdField}) {
    out += " \"";
    append_escaped(out, request.headers.view().get(name).value_or("-"));
    out += '"';
  }
  fmt::format_to(end, " {}\n", name_of(report.outcome));
}

/// Whether the file is empty, or its first line is one that `append_json` or `append_combined`
/// made.
bool is_own_log(const std::filesystem::path& file) {
  constexpr std::size_t kLongestLine = config::MiB;
  const std::string head = storage::head_of(file, kLongestLine);
  std::error_code error;
  if (head.empty()) return storage::is_plain_file(file) && file_size(file, error) == 0;
  const std::string_view line = std::string_view(head).substr(0, head.find('\n'));
  return std::ranges::any_of(kOutcomeNames, [&](std::string_view outcome) {
    if (line.starts_with(R"({"time":")")) {
      return line.find(fmt::format(R"(,"outcome":"{}","ms":)", outcome)) != line.npos;
    }
    return line.find(" +0000] \"") != line.npos && line.ends_with(fmt::format("\" {}", outcome));
  });
}

/// Whether the log has its default name, which nobody chose, and another program's file has it too.
bool default_is_taken(const config::Settings& settings) {
  const auto& disks = settings.storage.disks;
  return !disks.empty() && settings.access_log == disks.front().path / "access.log" &&
         storage::is_plain_file(settings.access_log) && !is_own_log(settings.access_log);
}

bool lies_in(const std::filesystem::path& file, const std::filesystem::path& folder) {
  std::error_code error;
  const std::filesystem::path relative =
      std::filesystem::relative(std::filesystem::absolute(file), folder, error);
  return !relative.empty() && *relative.begin() != "..";
}

/// A log among the cache's files gets only a small share of their space.
std::uint64_t size_limit(const config::Settings& settings) {
  std::uint64_t limit = settings.access_log_size;
  for (const config::Disk& disk : settings.storage.disks) {
    if (lies_in(settings.access_log, std::filesystem::absolute(disk.path))) {
      limit = std::min(limit, disk.size / kDiskSizePerLogByte);
    }
  }
  return limit;
}

}  // namespace

class AccessLog::Writer {
 public:
  struct alignas(64) Buffer {
    Mutex mutex;
    std::string lines GUARDED_BY(mutex);
  };

  explicit Writer(const config::Settings& settings)
      : file_(settings.access_log == "stdout" ? "" : settings.access_log, size_limit(settings),
              is_own_log),
        buffers_(std::max(settings.threads, 1U)),
        thread_([this](const std::stop_token& stop) { run(stop); }) {}

  /// Threads take the buffers in turn, so each event loop has its own.
  Buffer& own_buffer() {
    static std::atomic<std::size_t> threads_seen = 0;
    thread_local const std::size_t turn = threads_seen++;
    return buffers_[turn % buffers_.size()];
  }

  void flush() {
    const Lock lock(writing_);
    for (Buffer& buffer : buffers_) flush(buffer);
  }

 private:
  void run(const std::stop_token& stop) {
    for (bool last = false; !last;) {
      last = !sleep_unless_stopped(stop, kFlushInterval);
      flush();
    }
  }

  void flush(Buffer& buffer) REQUIRES(writing_) {
    batch_.clear();
    {
      const Lock lock(buffer.mutex);
      batch_.swap(buffer.lines);
    }
    if (batch_.empty()) return;
    std::string_view lines = batch_;
    const std::error_code error = file_.append(lines);
    metrics::count(metrics::Counter::access_log_dropped, std::ranges::count(lines, '\n'));
    if (error && std::chrono::steady_clock::now() >= next_warning_) {
      next_warning_ = std::chrono::steady_clock::now() + 1min;
      spdlog::warn("dropping lines of the access log: {}", error.message());
    }
  }

  Mutex writing_;
  LogFile file_ GUARDED_BY(writing_);
  std::vector<Buffer> buffers_;
  std::string batch_ GUARDED_BY(writing_);
  std::chrono::steady_clock::time_point next_warning_ GUARDED_BY(writing_);
  std::jthread thread_;
};

AccessLog::AccessLog(const config::Settings& settings) : format_(settings.access_log_format) {
  if (default_is_taken(settings)) {
    spdlog::warn("keeping no access log: Tessera did not write {}; move it, or set access_log",
                 std::filesystem::path(settings.access_log).string());
  } else if (settings.access_log != "off") {
    writer_ = std::make_unique<Writer>(settings);
  }
}

AccessLog::~AccessLog() = default;

void AccessLog::flush() {
  if (writer_) writer_->flush();
}

void AccessLog::write(const Request& request, const Report& report,
                      std::chrono::nanoseconds duration) {
  if (!writer_) return;
  Writer::Buffer& buffer = writer_->own_buffer();
  const Lock lock(buffer.mutex);
  if (buffer.lines.size() >= kBufferLimit) {
    metrics::count(metrics::Counter::access_log_dropped);
  } else if (format_ == config::LogFormat::json) {
    append_json(buffer.lines, request, report, duration);
  } else {
    append_combined(buffer.lines, request, report);
  }
}

}  // namespace tessera::server
