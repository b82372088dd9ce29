#pragma once

#include <chrono>
#include <memory>

#include "config/settings.hpp"
#include "server/http/message.hpp"
#include "server/telemetry/report.hpp"

namespace tessera::server {

/// One line for each request, as JSON or in the Combined format. Thread-safe, and never waits on
/// the disk: lines gather in bounded per-thread buffers for a thread that writes them, and those
/// that do not fit are counted and dropped.
class AccessLog {
 public:
  /// Throws std::runtime_error if the file cannot be opened.
  explicit AccessLog(const config::Settings& settings);
  /// Writes what is buffered.
  ~AccessLog();

  void write(const Request& request, const Report& report, std::chrono::nanoseconds duration);

  /// Blocks until the lines so far are in the file.
  void flush();

 private:
  class Writer;
  const config::LogFormat format_;
  std::unique_ptr<Writer> writer_;  ///< Null when the log is off.
};

}  // namespace tessera::server
