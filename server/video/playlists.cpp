#include "server/video/playlists.hpp"

#include <fmt/core.h>

#include "policy/media/manifest.hpp"
#include "policy/media/playlist.hpp"
#include "server/cache/assumed_lifetime.hpp"
#include "server/cache/reader.hpp"
#include "server/http/target.hpp"
#include "server/video/roles.hpp"

namespace tessera::server {
namespace {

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

std::shared_ptr<const PlaylistSummary> summarise(const Transaction& transaction,
                                                 const policy::media::Playlist& playlist) {
  const auto& segments = playlist.segments;
  if (segments.empty()) return {};
  PlaylistSummary summary{.segments = segments.size(), .live = !playlist.ended};
  for (const policy::media::Segment& segment : segments) summary.duration += segment.duration;
  const std::size_t step = (segments.size() + kSegmentsSampled - 1) / kSegmentsSampled;
  for (std::size_t i = 0; i < segments.size(); i += step) {
    const auto& [uri, duration, range] = segments[i];
    auto address = address_of(transaction, uri);
    if (!address) return {};
    summary.sampled_keys.push_back(std::move(address->resource.key));
    summary.samples.push_back({duration, range ? static_cast<double>(range->length) : 0});
  }
  return std::make_shared<const PlaylistSummary>(std::move(summary));
}

/// Notes each file of `playlist`, and adds to `completed` those that have only now become whole.
void note_segments(Videos& videos, const Transaction& transaction,
                   const policy::media::Playlist& playlist, std::vector<Address>& completed) {
  const auto& segments = playlist.segments;
  std::vector<Address> edge;  // The last first.
  std::size_t new_at_edge = 0;
  bool was_live = false;
  bool restarted = false;
  std::string next_target;
  for (std::size_t i = segments.size(); i-- > 0;) {
    if (i + 1 < segments.size() && segments[i].uri == segments[i + 1].uri) continue;
    auto address = address_of(transaction, segments[i].uri);
    if (!address) {
      next_target.clear();
      continue;
    }
    const std::uint64_t sequence = playlist.first_sequence + i;
    const auto earlier = videos.listed.note(
        address->resource.key,
        {sequence, !playlist.ended, std::exchange(next_target, address->target)});
    was_live |= earlier && earlier->live;
    if (edge.size() == kLiveEdge) continue;
    // What follows the earlier end is new, even if an earlier broadcast had those names.
    if (earlier && earlier->next_target.empty()) new_at_edge = edge.size();
    if (!earlier || earlier->sequence != sequence) new_at_edge = edge.size() + 1;
    restarted |= earlier && (!earlier->live || (edge.empty() && !earlier->next_target.empty()));
    edge.push_back(std::move(*address));
  }
  if (playlist.ended && !was_live) return;
  if (!restarted) edge.resize(new_at_edge);
  std::ranges::move(edge, std::back_inserter(completed));
}

struct Listing {
  std::shared_ptr<const PlaylistSummary> summary;  ///< Of an HLS playlist.
  std::vector<Address> completed;
};

Listing read_listing(Videos& videos, const Transaction& transaction, std::string_view text) {
  Listing listing;
  if (const auto playlist = policy::media::read_playlist(text)) {
    note_segments(videos, transaction, *playlist, listing.completed);
    listing.summary = summarise(transaction, *playlist);
  } else if (const auto playlists = policy::media::read_manifest(text)) {
    for (const auto& each : *playlists) note_segments(videos, transaction, each, listing.completed);
  }
  return listing;
}

/// Learns from the text that `read` gives, unless that was done under `identity` before.
template <class Read>
Task<> learn(Videos& videos, const Transaction& transaction, std::uint64_t identity,
             const Read& read) {
  const std::string name = fmt::format("playlist {:x} {}", identity, videos.listed.epoch());
  auto summary = videos.summaries.recall(name);
  Flights<bool>::Role role;
  // One version at a time, or a later one could reach a player before an earlier has had effect.
  while (!summary && !role.lead) {
    role = videos.reading_playlists.join(transaction.resource.key);
    if (role.follow) co_await role.follow->result();
    summary = videos.summaries.recall(name);
  }
  if (!summary) {
    const Result<std::string> text = co_await read();
    if (!text) co_return;
    std::function<Listing()> parse = [&] { return read_listing(videos, transaction, *text); };
    const Listing listing = co_await run_on(videos.parser, parse);
    for (const Address& segment : listing.completed) {
      co_await end_assumed_lifetime(transaction.cache, segment.resource);
    }
    summary = listing.summary;
    videos.summaries.remember(name, *summary);
  }
  if (const auto& known = *summary) {
    videos.summaries.remember(name_of_video(video_at(known->sampled_keys.front())), known);
  }
}

/// A body of which some has been read already.
class RestoredBody final : public BodySource {
 public:
  /// `last` is what the last read gave.
  RestoredBody(std::string read, Result<> last, std::unique_ptr<BodySource> rest)
      : read_(std::move(read)), last_(std::move(last)), rest_(std::move(rest)) {}

  Task<Result<std::string_view>> read() override {
    if (!std::exchange(replayed_, true) && !read_.empty()) co_return read_;
    if (!last_) co_return tl::unexpected(last_.error());
    if (!rest_) co_return std::string_view();
    co_return co_await rest_->read();
  }

 private:
  const std::string read_;
  const Result<> last_;
  const std::unique_ptr<BodySource> rest_;
  bool replayed_ = false;
};

Task<Result<std::string>> at_hand(std::string text) { co_return text; }

}  // namespace

std::string name_of_video(std::uint64_t video) { return fmt::format("video {:x}", video); }

Task<> learn_playlist(Videos& videos, const Transaction& transaction, Found found) {
  const auto record = found.object->record();
  // Reading a later chunk would carry the fill past the client's first.
  if (record->length == 0U || record->length > record->chunk_size) co_return;
  const auto read = [&] { return peek(transaction, found, {0, record->chunk_bytes(0) - 1}); };
  co_await learn(videos, transaction, record->version, read);
}

Task<std::optional<std::string>> learn_playlist(Videos& videos, const Transaction& transaction,
                                                OriginResponse& relayed) {
  const auto transfer = locate_transfer(relayed.head);
  const std::uint64_t most = transaction.settings().storage.chunk;
  if (transaction.request.method != "GET" || relayed.head.status / 100 != 2 || !transfer ||
      transfer->position > 0 || transfer->end != transfer->total || transfer->total > most ||
      !is_playlist(transaction.resource.key, relayed.head.headers.view())) {
    co_return std::nullopt;
  }
  std::string text;
  Result<> last;
  while (relayed.body && last && text.size() <= most) {
    const auto bytes = co_await relayed.body->read();
    if (!bytes) last = tl::unexpected(bytes.error());
    if (bytes) text += *bytes;
    if (bytes && bytes->empty()) relayed.body.reset();
  }
  const auto read = [&] { return at_hand(text); };
  const std::uint64_t identity = storage::hash(text, storage::hash(transaction.resource.key));
  const auto whole = relayed.body ? std::nullopt : std::optional(text);
  if (whole) co_await learn(videos, transaction, identity, read);
  relayed.body = std::make_unique<RestoredBody>(std::move(text), last, std::move(relayed.body));
  co_return whole;
}

}  // namespace tessera::server
