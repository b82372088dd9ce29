#include "server/video/roles.hpp"

#include "policy/streams/viewers.hpp"
#include "server/http/headers.hpp"
#include "server/http/media_type.hpp"

namespace tessera::server {
namespace {

std::string_view path_of(std::string_view key) { return key.substr(0, key.find_first_of("?\n")); }

bool is_named_as_segment(std::string_view path) {
  const std::string_view name = path.substr(path.rfind('/') + 1);
  // An initialisation segment's number is its track's.
  return is_one_of(name.substr(name.rfind('.') + 1), {"ts", "m4s", "aac"}) &&
         !name.starts_with("init");
}

std::optional<policy::PlayPosition> segment_at(std::string_view path) {
  return is_named_as_segment(path) ? policy::streams::segment_position(path) : std::nullopt;
}

bool plays(std::string_view type) { return is_one_of(type.substr(0, 6), {"video/", "audio/"}); }

}  // namespace

bool is_playlist(std::string_view key, HeaderView response) {
  return is_playlist_type(response.get("Content-Type").value_or("")) ||
         is_playlist_type(media_type_of(path_of(key)));
}

storage::VideoRole video_role_of(const storage::Record& record) {
  if (record.status != 200) return {};
  const std::string_view path = path_of(record.key);
  const std::string_view type = HeaderView(record.headers).get("Content-Type").value_or("");
  if (is_playlist(path, HeaderView(record.headers))) return {.is_playlist = true};
  if (const auto segment = segment_at(path)) return {segment->video, segment->block};
  if (record.length.value_or(0) <= record.chunk_size) return {};
  if (!plays(type) && !plays(media_type_of(path))) return {};
  return {storage::hash(record.key)};
}

std::string later_key(std::string_view key, std::size_t ahead) {
  const std::string_view path = path_of(key);
  return policy::streams::later_segment(path, ahead).value_or("").append(key.substr(path.size()));
}

std::uint64_t video_at(std::string_view key) {
  const auto segment = segment_at(path_of(key));
  return segment ? segment->video : storage::hash(key);
}

}  // namespace tessera::server
