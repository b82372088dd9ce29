#include "server/video/playlists.hpp"

#include <fmt/core.h>

#include "policy/streams/manifest.hpp"
#include "policy/streams/playlist.hpp"
#include "server/cache/assumed_lifetime.hpp"
#include "server/cache/reader.hpp"
#include "server/http/target.hpp"
#include "server/video/reels.hpp"

namespace tessera::server {
namespace {

namespace streams = policy::streams;

constexpr std::size_t kSegmentsSampled = 64;
/// A segment further from the end of a live playlist was whole long ago.
constexpr std::size_t kLiveEdge = 16;

/// Where a client of this Tessera asks for a segment.
struct Address {
  std::string target;
  Resource resource;
};

/// Nothing unless `uri`, as the playlist of `transaction` has it, leads back here.
std::optional<Address> address_of(const Transaction& transaction, std::string_view uri) {
  const Request& request = transaction.request;
  auto target = resolve_reference({request.host, request.target}, uri);
  if (!target) return std::nullopt;
  auto resource = locate(transaction.settings(), request.host, *target);
  if (!resource) return std::nullopt;
  return Address{std::move(*target), std::move(*resource)};
}

std::shared_ptr<const Rendition> rendition_of(const Transaction& transaction,
                                              const streams::Playlist& playlist) {
  const auto& segments = playlist.segments;
  if (segments.empty()) return {};
  Rendition rendition{.segments = segments.size(), .live = !playlist.ended};
  for (const streams::Segment& segment : segments) rendition.duration += segment.duration;
  const std::size_t step = (segments.size() + kSegmentsSampled - 1) / kSegmentsSampled;
  for (std::size_t i = 0; i < segments.size(); i += step) {
    const auto& [uri, duration, range] = segments[i];
    auto address = address_of(transaction, uri);
    if (!address) return {};
    rendition.sampled_keys.push_back(std::move(address->resource.key));
    rendition.samples.push_back({duration, range ? static_cast<double>(range->length) : 0});
  }
  return std::make_shared<const Rendition>(std::move(rendition));
}

/// Notes each file of `playlist`, and adds to `completed` those of a live one that are new in it.
void note_segments(const Transaction& transaction, const streams::Playlist& playlist,
                   std::vector<Address>& completed) {
  const auto& segments = playlist.segments;
  std::vector<Address> newly_listed;
  bool was_live = false;
  std::string next_target;
  for (std::size_t i = segments.size(); i-- > 0;) {
    if (i + 1 < segments.size() && segments[i].uri == segments[i + 1].uri) continue;
    auto address = address_of(transaction, segments[i].uri);
    if (!address) {
      next_target.clear();
      continue;
    }
    const std::uint64_t sequence = playlist.first_sequence + i;
    const auto earlier = transaction.shared.videos.listed.note(
        address->resource.key,
        {sequence, !playlist.ended, std::exchange(next_target, address->target)});
    was_live |= earlier && earlier->live;
    if (segments.size() - i <= kLiveEdge && (!earlier || earlier->sequence != sequence)) {
      newly_listed.push_back(std::move(*address));
    }
  }
  if (!playlist.ended || was_live) std::ranges::move(newly_listed, std::back_inserter(completed));
}

struct Lesson {
  std::shared_ptr<const Rendition> rendition;  ///< Of an HLS playlist.
  std::vector<Address> completed;
};

Lesson read_lesson(const Transaction& transaction, std::string_view text) {
  Lesson lesson;
  if (const auto playlist = streams::read_playlist(text)) {
    note_segments(transaction, *playlist, lesson.completed);
    lesson.rendition = rendition_of(transaction, *playlist);
  } else if (const auto playlists = streams::read_manifest(text)) {
    for (const auto& each : *playlists) note_segments(transaction, each, lesson.completed);
  }
  return lesson;
}

}  // namespace

std::string name_of_video(std::uint64_t video) { return fmt::format("video {:x}", video); }

Task<> learn_playlist(const Transaction& transaction, Found found) {
  SharedVideos& videos = transaction.shared.videos;
  const auto record = found.object->record();
  const std::uint64_t length = record->length.value_or(0);
  // Reading a later chunk would carry the fill past the client's first.
  if (length == 0 || length > record->chunk_size) co_return;
  const std::string name = fmt::format("playlist {:x} {}", record->version, videos.listed.epoch());
  auto rendition = videos.renditions.recall(name);
  Flights<bool>::Role role;
  // One version at a time, or a later one could reach a player before an earlier has had effect.
  while (!rendition && !role.lead) {
    role = videos.reading_playlists.join(record->key);
    if (role.follow) co_await role.follow->result();
    rendition = videos.renditions.recall(name);
  }
  if (!rendition) {
    const ByteRange whole{0, length - 1};
    const auto text = co_await peek(transaction, std::move(found), whole);
    if (!text) co_return;
    std::function<Lesson()> parse = [&] { return read_lesson(transaction, *text); };
    const Lesson lesson = co_await run_on(videos.parser, parse);
    for (const Address& segment : lesson.completed)
      co_await end_assumed_lifetime(transaction.shared, segment.resource);
    rendition = lesson.rendition;
    videos.renditions.remember(name, *rendition);
  }
  if (const auto& known = *rendition) {
    videos.renditions.remember(name_of_video(video_at(known->sampled_keys.front())), known);
  }
}

}  // namespace tessera::server
