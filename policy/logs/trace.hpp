#pragma once

#include <span>

#include "policy/logs/entry.hpp"

namespace tessera::policy {

/// A replay holds all of its requests in memory.
inline constexpr std::size_t kMostRequests = 200'000'000;
inline constexpr const char* kTooManyRequests = "a replay takes at most 200 million requests";

/// One request of a trace. Names are kept as hashes.
struct Event {
  Seconds time{};
  std::uint64_t object = 0;
  std::uint64_t variant = 0;  ///< Which image made from the object; 0 for the object itself.
  std::uint64_t client = 0;   ///< 0 when unknown.
  std::uint64_t size = 0;     ///< Of the whole object or variant.
  std::uint64_t first = 0;
  std::uint64_t last = 0;  ///< Inclusive, and below `size`.

  [[nodiscard]] std::uint64_t bytes() const { return last - first + 1; }
};

struct Trace {
  std::vector<Event> events;  ///< By time; never empty.
  Scan scan;                  ///< Of all files together.
};

/// The requests of `paths` that move bytes, for replaying.
[[nodiscard]] tl::expected<Trace, std::string> read_trace(std::span<const std::string> paths,
                                                          const ReadOptions& options = {});

/// Never 0.
[[nodiscard]] std::uint64_t hash_name(std::string_view name);

}  // namespace tessera::policy
