#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "policy/streams/array.hpp"

namespace tessera::policy::sim {

// Synthetic workloads. The same options give the same workload.

/// Clips that keep arriving beside the catalogue. They are numbered after its videos.
struct News {
  double share = 0;        ///< Of the sessions.
  Seconds interval{600};   ///< Between one clip and the next.
  Seconds lifetime{1200};  ///< Once the next is out, a clip's requests fall by a factor e in this.
  Seconds length{180};
};

struct SessionOptions {
  std::uint64_t seed = 1;
  std::size_t sessions = 2000;
  double arrivals_per_second = 0.1;  ///< Poisson.
  std::size_t videos = 100;
  double zipf = 0.729;  ///< Video n, from 1, is chosen with weight 1 / n^zipf.
  Seconds video_length{1800};
  bool varied_lengths = false;  ///< Exponential with that mean, and at least a second.
  bool early_leavers = false;   ///< Viewers stay for a Beta(1, 3) share of the video, not all.
  Seconds between_seeks{};      ///< The median of a lognormal with sigma 1; 0 for no seeks.
  News news;
};

struct Seek {
  Seconds after{};  ///< Since the session began.
  Seconds to{};
};

/// One client plays one video from its start, and past its end goes on from the start.
struct Session {
  Seconds time{};
  std::uint64_t client = 0;  ///< From 1, as is `video`.
  std::uint64_t video = 0;
  Seconds video_length{};
  Seconds length{};
  std::vector<Seek> seeks;  ///< In order, each to anywhere in the video.
};

/// In order of time.
[[nodiscard]] std::vector<Session> make_sessions(const SessionOptions& options);

struct BlockRequest {
  Seconds time{};
  std::uint64_t client = 0;
  PlayPosition play;
};

/// What the sessions' players ask for, in order of time, if a block plays for `block_length`.
[[nodiscard]] std::vector<BlockRequest> block_requests(std::span<const Session> sessions,
                                                       Seconds block_length);

using Demands = std::vector<std::shared_ptr<const streams::Demand>>;

/// Made-up videos with lognormal blocks: means of 1.5 to 2.5 Mbit/s, and standard deviations of
/// 0.3 to 0.6 of the mean, much as films have.
[[nodiscard]] Demands synthetic_demands(std::size_t count, std::uint64_t seed);

/// The same with means of 0.5 to 8 Mbit/s, even on a log scale, and deviations of 0.1 to 0.8.
[[nodiscard]] Demands mixed_demands(std::size_t count, std::uint64_t seed);

/// The arrivals a second that would fill 95% of the streams that `disks` disks can carry.
[[nodiscard]] double arrivals_to_fill(std::size_t disks, const streams::DiskModel& disk,
                                      const Demands& demands, Seconds session_length);

struct ArrayTally {
  std::size_t sessions = 0;
  std::size_t hits = 0;  ///< Served with no traffic from the origin.
  std::size_t copies_from_disk = 0;
  double bytes = 0;
  double hit_bytes = 0;

  [[nodiscard]] double hit_rate() const;
  [[nodiscard]] double byte_hit_rate() const;
};

/// Plays `sessions`, of which the first `warmup` are not counted, on an array that starts empty.
/// Video n has `demands[n % size]` and the size 1, so `copy_bytes` counts videos. A copy takes no
/// time, and carries the stream that caused it.
[[nodiscard]] ArrayTally replay_sessions(std::span<const Session> sessions, const Demands& demands,
                                         const streams::ArrayOptions& options,
                                         std::size_t warmup = 0);

/// The bytes of all the videos that `sessions` ask for.
[[nodiscard]] double catalogue_bytes(std::span<const Session> sessions, const Demands& demands);

/// Plays `sessions` as the daemon would. Every video is whole on a home chosen by a hash, and its
/// size is its length times its mean rate. A copy is made at a quarter of the first disk's rate,
/// and the session that caused it is refused.
[[nodiscard]] ArrayTally replay_with_homes(std::span<const Session> sessions,
                                           const Demands& demands,
                                           const streams::ArrayOptions& options,
                                           std::size_t warmup = 0);

}  // namespace tessera::policy::sim
