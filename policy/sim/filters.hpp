#pragma once

#include <vector>

#include "policy/logs/trace.hpp"

namespace tessera::policy::sim {

/// Drops all requests of each client that makes more than `share` of them.
void drop_heavy_clients(std::vector<Event>& events, double share);

/// Drops a client's request for the very bytes that it last asked for less than `window` before.
void drop_duplicates(std::vector<Event>& events, Seconds window);

/// The defaults are those with which the Cafe paper makes a trace small enough for `optimal`.
struct Downsampling {
  Seconds span = std::chrono::days(2);
  std::size_t objects = 100;
  std::uint64_t object_bytes = 20 << 20;
};

/// Keeps the start of the trace, of it objects evenly spaced by popularity, and of them the start.
void downsample(std::vector<Event>& events, const Downsampling& sample);

}  // namespace tessera::policy::sim
