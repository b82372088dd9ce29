#include <fmt/core.h>

#include <array>

#include "policy/logs/formats/formats.hpp"
#include "policy/logs/line_reader.hpp"

namespace tessera::policy {
namespace {

struct LogSyntax {
  std::string_view name;
  LineParser (*detect)(std::string_view line, const ReadOptions& options);
  bool has_header = false;
  bool whole_objects = false;
};

constexpr std::array kFormats{
    LogSyntax{.name = "JSON lines", .detect = detect_json_log},
    LogSyntax{.name = "W3C log", .detect = detect_w3c_log, .has_header = true},
    LogSyntax{.name = "Common Log Format", .detect = detect_common_log},
    LogSyntax{.name = "CSV", .detect = detect_csv, .has_header = true},
    LogSyntax{.name = "archive log", .detect = detect_archive_log, .whole_objects = true},
};

/// How far into a file its format must show. What comes before a header is a title.
constexpr std::size_t kMostUnknownLines = 10;
constexpr std::size_t kMostComplaints = 5;
constexpr std::string_view kUnknownFormat =
    "expected a CSV header with time, object and size, or a line of a log: Tessera's, Common or "
    "Combined, JSON of nginx or Caddy, W3C, or an archive's (scene,user,2008-12-03 12:31:03)";

class Scanner {
 public:
  Scanner(const std::string& path, std::string_view name, const ReadOptions& options, Scan& scan)
      : lines_(path), name_(name), options_(options), scan_(scan) {}

  void run(const std::function<void(const LogEntry&)>& visit) {
    while (const auto line = lines_.next()) {
      if (is_blank(*line)) continue;
      if (!parse_ && !detect(*line)) continue;
      if (*line == header_) continue;  // Files were joined.
      if (format_->detect == detect_w3c_log && line->starts_with('#')) {
        if (line->starts_with("#Fields:")) detect(*line);
        continue;
      }
      ++scan_.lines;
      try {
        if (const auto entry = parse_(*line)) visit(*entry);
      } catch (const BadLine& bad) {
        reject(lines_.number(), bad.what());
      }
    }
    if (!parse_ && !unknown_lines_.empty()) refuse(unknown_lines_.front(), kUnknownFormat);
  }

 private:
  /// Whether `line` is the first of a log, and so is to be parsed.
  bool detect(std::string_view line) {
    for (const LogSyntax& format : kFormats) {
      try {
        parse_ = format.detect(line, options_);
      } catch (const BadLine& bad) {
        refuse(lines_.number(), bad.what());
      }
      if (parse_) return adopt(format, line);
    }
    unknown_lines_.push_back(lines_.number());
    if (unknown_lines_.size() > kMostUnknownLines) refuse(unknown_lines_.front(), kUnknownFormat);
    return false;
  }

  bool adopt(const LogSyntax& format, std::string_view line) {
    format_ = &format;
    scan_.whole_objects = format.whole_objects && (scan_.whole_objects || scan_.lines == 0);
    if (format.has_header) {
      header_ = line;
      return false;
    }
    for (const std::uint64_t number : unknown_lines_) {
      ++scan_.lines;
      reject(number, fmt::format("not {}, as later lines are", format.name));
    }
    return true;
  }

  void reject(std::uint64_t line, std::string_view cause) {
    if (!options_.skip_bad_lines) refuse(line, cause);
    ++scan_.bad_lines;
    if (scan_.complaints.size() < kMostComplaints) {
      scan_.complaints.push_back(fmt::format("{}: line {}: {}", name_, line, cause));
    }
  }

  [[noreturn]] static void refuse(std::uint64_t line, std::string_view cause) {
    throw BadFile(fmt::format("line {}: {}", line, cause));
  }

  LineReader lines_;
  std::string_view name_;
  const ReadOptions& options_;
  Scan& scan_;
  const LogSyntax* format_ = nullptr;
  LineParser parse_;
  std::string header_;
  std::vector<std::uint64_t> unknown_lines_;
};

}  // namespace

tl::expected<Scan, std::string> scan(std::span<const std::string> paths, const ReadOptions& options,
                                     const std::function<void(const LogEntry&)>& visit) {
  Scan scan;
  for (const std::string& path : paths) {
    const std::string name = path == "-" ? "standard input" : path;
    try {
      Scanner(path, name, options, scan).run(visit);
    } catch (const BadFile& bad) {
      return tl::unexpected(fmt::format("{}: {}", name, bad.what()));
    }
  }
  return scan;
}

}  // namespace tessera::policy
