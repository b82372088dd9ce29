#pragma once

#include "server/cache/transaction.hpp"
#include "server/video/videos.hpp"

// Learns from the HLS playlists and DASH manifests that pass through.
namespace tessera::server {

/// The target and key of `uri` in the playlist that `request` is for, if that leads back here.
[[nodiscard]] std::optional<Address> address_of(const config::Settings& settings,
                                                const Request& request, std::string_view uri);

/// Notes what `found` lists. A lifetime that was assumed for a live segment ends when that is first
/// listed, since it may have been stored while it was being written, and when its broadcast does.
[[nodiscard]] Task<> learn_playlist(Videos& videos, const Transaction& transaction, Found found);

/// Learns from a response that is about to be relayed, if it is a playlist. Its body stays to be
/// read. Gives that body, if it was a playlist and came whole.
[[nodiscard]] Task<std::optional<std::string>> learn_playlist(Videos& videos,
                                                              const Transaction& transaction,
                                                              OriginResponse& relayed);

/// Whether a response to `key` is a playlist, by its own word or that of a master playlist.
[[nodiscard]] bool is_playlist(const Videos& videos, std::string_view key, HeaderView response);

}  // namespace tessera::server
