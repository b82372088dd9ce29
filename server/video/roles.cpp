#include "server/video/roles.hpp"

#include "policy/streams/viewers.hpp"
#include "server/http/headers.hpp"
#include "server/http/lifetime.hpp"
#include "server/http/media_type.hpp"

namespace tessera::server {
namespace {

/// Players begin three target durations from the end of a live playlist.
constexpr int kTargetDurationsFresh = 4;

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

/// A wrong guess at segments makes many renditions, which this keeps to one viewer.
std::uint64_t guess_programme(std::string_view key) {
  const std::string_view path = path_of(key);
  return storage::hash(path.substr(0, path.rfind('/')));
}

std::optional<storage::Duration> longest_assumed(const Listing& listing) {
  if (!listing.was_live) return std::nullopt;
  return std::chrono::ceil<storage::Duration>(
      kTargetDurationsFresh * std::max(listing.target_duration, policy::Seconds(1)));
}

}  // namespace

bool is_playlist(std::string_view key, HeaderView response) {
  return is_playlist_type(response.get("Content-Type").value_or("")) ||
         is_playlist_type(media_type_of(path_of(key)));
}

storage::VideoRole video_role_of(const storage::Record& record) {
  if (record.status != 200) return {};
  const std::string_view path = path_of(record.key);
  const std::string_view type =
      essence(HeaderView(record.headers).get("Content-Type").value_or(""));
  if (is_one_of(type.substr(0, type.find('/')), {"image", "font"}) ||
      is_one_of(type, {"text/vtt", "text/css", "text/javascript", "application/javascript"})) {
    return {};
  }
  if (is_playlist(path, HeaderView(record.headers))) return {.is_playlist = true};
  storage::VideoRole role{.may_be_listed = true};
  if (const auto segment = segment_at(path)) {
    role.video = segment->video;
    role.segment = segment->block;
  } else if (record.length.value_or(0) > record.chunk_size &&
             (plays(type) || plays(media_type_of(path)))) {
    role.video = storage::hash(record.key);
  }
  return role;
}

Role find_role(const StreamIndex& index, std::string_view key, storage::Object& object) {
  const storage::VideoRole guessed = object.video_role();
  const auto found = guessed.may_be_listed ? index.find(key) : std::nullopt;
  if (!found) {
    if (guessed.video == 0) return {guessed.is_playlist};
    return {false, true, {guessed.segment ? guess_programme(key) : guessed.video}};
  }
  const Mention& mention = found->mention;
  auto [listing, billing] = mention.rendition->known();
  const bool is_media = mention.as == Mention::As::media || mention.as == Mention::As::part;
  if (!is_media || billing.track == policy::media::Track::other) {
    object.set_video(0, std::nullopt);
    return mention.as == Mention::As::playlist ? Role{.is_playlist = true}
                                               : Role{.listing = std::move(listing)};
  }
  const bool is_part = mention.as == Mention::As::part;
  object.set_video(listing->video, listing->is_one_file() && !is_part
                                       ? std::nullopt
                                       : std::optional(mention.block));
  if (billing.programme == 0) billing.programme = listing->video;
  return {
      false, true, billing, guess_programme(key), std::move(listing), is_part, found->adds_query};
}

bool outlasts_broadcast(const config::Route& route, const Role& role,
                        const storage::Record& record) {
  if (!role.listing) return false;
  const storage::Freshness& freshness = record.freshness;
  const bool is_doubtful =
      freshness.born_at < role.listing->turned_at ||
      freshness.lifetime > longest_assumed(*role.listing).value_or(freshness.lifetime);
  return is_doubtful && is_lifetime_assumed(route, HeaderView(record.headers));
}

std::optional<storage::Duration> longest_assumed(const StreamIndex& index, std::string_view key) {
  const auto found = index.find(key);
  if (!found) return std::nullopt;
  if (found->mention.as == Mention::As::playlist) return kPlaylistLifetime;
  return longest_assumed(*found->mention.rendition->known().listing);
}

}  // namespace tessera::server
