#pragma once

#include "server/http/headers.hpp"
#include "storage/object.hpp"

// Which objects are videos, or segments of one.
namespace tessera::server {

/// Whether a response to `key` is an HLS playlist or a DASH manifest.
[[nodiscard]] bool is_playlist(std::string_view key, HeaderView response);

/// A segment is a numbered `.ts`, `.m4s` or `.aac`. A file is any other video or sound of more than
/// one chunk.
[[nodiscard]] storage::VideoRole video_role_of(const storage::Record& record);

/// A guess at the key of the segment `ahead` after that of `key`. Good for looking in the store,
/// and never for asking an origin.
[[nodiscard]] std::string later_key(std::string_view key, std::size_t ahead);

/// The video that the object with this key belongs to, if it is part of any.
[[nodiscard]] std::uint64_t video_at(std::string_view key);

}  // namespace tessera::server
