#pragma once

#include <chrono>
#include <cstdint>

#include "server/telemetry/report.hpp"

// Counts go to the calling thread's own cells, so they take no lock; a scrape sums the threads.
namespace tessera::server::metrics {

enum class Counter : std::uint8_t {
  origin_requests,
  origin_bytes,
  origin_errors,
  collapsed_requests,
  purges,
  requested_bytes,
  filled_bytes,
  declined_bytes,
  resizes_from_original,
  resizes_from_parent,
  resize_failures,
  compressions,
  playlists_read,
  playlists_unreadable,
  read_ahead_bytes,
  read_ahead_used_bytes,
  reloads,
  reload_failures,
  access_log_dropped,
};
enum class Gauge : std::uint8_t { connections, listed_bytes, fills_active };
enum class Timing : std::uint8_t { request, origin_first_byte, resize };

/// The limits that can refuse a request.
enum class Limit : std::uint8_t {
  header_bytes,
  url_bytes,
  ranges,
  variants,
  connections,
  descriptors,
  slow_client,
  origin_queue,
  buffered,
  client_rate,
  client_connections,
  stream_resets,
  tunnels,
  resize_queue,
};

void count(Counter counter, std::uint64_t amount = 1);
void adjust(Gauge gauge, std::int64_t change);
void observe(Timing timing, std::chrono::nanoseconds duration);
void refused(Limit limit);

/// Counts a finished request: its outcome, its bytes and its time.
void count(const Report& report, std::chrono::nanoseconds duration);

/// The sum over all threads.
[[nodiscard]] std::uint64_t total(Counter counter);

}  // namespace tessera::server::metrics
