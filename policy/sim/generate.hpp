#pragma once

#include <cstdint>
#include <functional>
#include <string_view>

#include "policy/policy.hpp"

// Synthetic workloads. The same recipe gives the same text, whatever the standard library.
namespace tessera::policy::sim {

struct GeneratorOptions {
  std::uint64_t seed = 1;
  std::uint64_t requests = 0;
  std::uint64_t objects = 0;
  std::uint64_t clients = 0;
  Seconds duration{};
  double zipf = 0;  ///< The object of rank r has a weight of 1 / r^zipf.
};

/// Takes one line, with its end.
using LineSink = std::function<void(std::string_view line)>;

/// Range requests, as CSV. Videos come out one by one and fade; most viewers leave early.
void generate_video(const GeneratorOptions& recipe, const LineSink& write);

/// Requests for photos in eleven widths, half of them for 500 pixels, as CSV.
void generate_images(const GeneratorOptions& recipe, const LineSink& write);

struct Viewing {
  Seconds video_length{1800};
  bool early_leavers = false;
  Seconds between_seeks{};  ///< 0 for no seeks.
};

/// Each client plays one video, a chunk every 8 seconds, as CSV. `requests` is not used.
void generate_sessions(const GeneratorOptions& recipe, const Viewing& viewing,
                       const LineSink& write);

/// An archive's log, from 2008 on. A few clients order scenes in bulk, and some repeat themselves.
void generate_archive(const GeneratorOptions& recipe, const LineSink& write);

}  // namespace tessera::policy::sim
