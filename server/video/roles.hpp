#pragma once

#include "config/route.hpp"
#include "server/http/headers.hpp"
#include "server/video/stream_index.hpp"
#include "storage/object.hpp"

// Which objects are videos, segments of one, or playlists.
namespace tessera::server {

/// Whether a response to `key` is, by its type or else its name, an HLS playlist or a DASH
/// manifest.
[[nodiscard]] bool is_playlist(std::string_view key, HeaderView response);

/// What an object is until a playlist tells. A segment is a numbered `.ts`, `.m4s` or `.aac`. A
/// file is any other video or sound of more than one chunk.
[[nodiscard]] storage::VideoRole video_role_of(const storage::Record& record);

/// What an object is to those who ask for it.
struct Role {
  bool is_playlist = false;
  bool is_played = false;               ///< It is a video, or a segment of one.
  Billing billing;                      ///< With a programme, if it is played.
  std::uint64_t guessed_programme = 0;  ///< Of a listed segment, had no playlist passed.

  // If a playlist has listed it.
  std::shared_ptr<const Listing> listing;
  bool is_part = false;
  bool adds_query = false;
};

/// Also tells `object`, which is stored for the URL `key`, which video it belongs to.
[[nodiscard]] Role find_role(const StreamIndex& index, std::string_view key,
                             storage::Object& object);

/// Whether `record` has a lifetime that was assumed before its playlist was known, or for a
/// broadcast that has ended since.
[[nodiscard]] bool outlasts_broadcast(const config::Route& route, const Role& role,
                                      const storage::Record& record);

/// The longest lifetime that may be assumed for `key`, if a playlist says anything of that. The
/// next broadcast may use a live segment's name again.
[[nodiscard]] std::optional<storage::Duration> longest_assumed(const StreamIndex& index,
                                                               std::string_view key);

}  // namespace tessera::server
