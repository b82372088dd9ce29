#pragma once

#include "policy/streams/loss.hpp"
#include "server/cache/transaction.hpp"
#include "server/video/videos.hpp"

// Learns from the HLS playlists and DASH manifests that pass through.
namespace tessera::server {

/// What a playlist says of one video.
struct PlaylistSummary {
  std::size_t segments = 0;
  policy::Seconds duration{};
  bool live = false;
  /// Of some segments, evenly spaced. Their bytes are 0 unless they are ranges of one file.
  std::vector<policy::streams::Sample> samples;
  std::vector<std::string> sampled_keys;
};

/// The key of a video in `Videos::summaries`.
[[nodiscard]] std::string name_of_video(std::uint64_t video);

/// Notes the segments that `found` lists. One that a live playlist lists for the first time may
/// have been stored while it was being written, so a lifetime that was assumed for it ends.
[[nodiscard]] Task<> learn_playlist(Videos& videos, const Transaction& transaction, Found found);

/// Learns from a response that is about to be relayed, if it is a playlist. Its body stays to be
/// read. Gives that body, if it was a playlist and came whole.
[[nodiscard]] Task<std::optional<std::string>> learn_playlist(Videos& videos,
                                                              const Transaction& transaction,
                                                              OriginResponse& relayed);

}  // namespace tessera::server
