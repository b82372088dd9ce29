#pragma once

#include <string_view>

#include "server/http/headers.hpp"

namespace tessera::server {

/// By the extension of a target's path; application/octet-stream if that is unknown.
[[nodiscard]] std::string_view media_type_of(std::string_view target);

/// The `essence` of what a response states; by its target only where that says nothing.
[[nodiscard]] std::string_view media_type_of(std::string_view target, HeaderView response);

/// Whether a Content-Type is of an image, a video or a sound.
[[nodiscard]] bool is_media_type(std::string_view type);

/// Whether a Content-Type is of an HLS or DASH playlist.
[[nodiscard]] bool is_playlist_type(std::string_view type);

/// Whether the `essence` of a Content-Type is of text, or of anything else that compresses well.
[[nodiscard]] bool is_text_type(std::string_view type);

/// A Content-Type without its parameters.
[[nodiscard]] std::string_view essence(std::string_view type);

}  // namespace tessera::server
