#pragma once

#include "policy/streams/loss.hpp"
#include "server/cache/transaction.hpp"

// Learns from the HLS playlists and DASH manifests that pass through.
namespace tessera::server {

/// What a playlist says of one video.
struct Rendition {
  std::size_t segments = 0;
  policy::Seconds duration{};
  bool live = false;
  /// Of some segments, evenly spaced. Their bytes are 0 unless they are ranges of one file.
  std::vector<policy::streams::Sample> samples;
  std::vector<std::string> sampled_keys;
};

/// Under which `SharedVideos::renditions` has a video's.
[[nodiscard]] std::string name_of_video(std::uint64_t video);

/// Notes the segments that `found` lists. One that a live playlist lists for the first time may
/// have been stored while it was being written, so a lifetime that was assumed for it ends.
[[nodiscard]] Task<> learn_playlist(const Transaction& transaction, Found found);

/// The same for any response that is about to be relayed. Its body stays to be read.
[[nodiscard]] Task<> learn_playlist(const Transaction& transaction, OriginResponse& relayed);

}  // namespace tessera::server
