#pragma once

#include <array>
#include <chrono>
#include <cstdint>
#include <optional>
#include <string>

#include "config/network.hpp"
#include "server/http/range.hpp"
#include "server/http/reason.hpp"

namespace tessera::server {

/// As X-Cache has it; an `error` is Tessera's own refusal, and reads MISS there.
enum class Outcome : std::uint8_t {
  hit,
  resized,
  partial,
  miss,
  revalidated,
  stale,
  bypass,
  redirect,
  error
};

inline constexpr std::array<std::string_view, 9> kOutcomeNames{
    "HIT", "RESIZED", "PARTIAL", "MISS", "REVALIDATED", "STALE", "BYPASS", "REDIRECT", "ERROR"};

[[nodiscard]] constexpr std::string_view name_of(Outcome outcome) {
  return kOutcomeNames.at(static_cast<std::size_t>(outcome));
}

enum class Source : std::uint8_t { memory, disk, origin, resize };

/// What became of one request, for the metrics and the access log.
struct Report {
  std::chrono::steady_clock::time_point began;
  config::Address client;
  Outcome outcome = Outcome::error;
  Reason reason = Reason::none;
  unsigned status = 0;
  std::string_view object;              ///< The key.
  std::optional<ByteRange> range;       ///< The first, if ranges were sent or redirected.
  std::optional<std::uint64_t> size;    ///< Of the whole object or variant.
  std::array<std::uint64_t, 4> sent{};  ///< Body bytes, by Source.
  std::string image;                    ///< A variant's key.
  unsigned width = 0;
  unsigned height = 0;
};

}  // namespace tessera::server
