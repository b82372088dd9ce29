#include "server/video/playlists.hpp"

#include "config/text.hpp"
#include "policy/media/playlist.hpp"
#include "server/cache/assumed_lifetime.hpp"
#include "server/cache/reader.hpp"
#include "server/http/coding.hpp"
#include "server/http/lifetime.hpp"
#include "server/http/restored_body.hpp"
#include "server/http/target.hpp"
#include "server/routing/urls.hpp"
#include "server/telemetry/metrics.hpp"
#include "server/video/roles.hpp"

namespace tessera::server {
namespace {

using policy::media::kMostPlaylistBytes;

/// Beyond this, a playlist is served without waiting to be read.
constexpr std::size_t kMostBytesWaiting = 16 * kMostPlaylistBytes;
constexpr std::size_t kSuspectsInTurn = 64;

Task<> end_assumed_lifetimes(const Transaction& transaction,
                             const std::vector<std::string>& targets) {
  for (std::size_t i = 0; i < targets.size(); ++i) {
    if (i % kSuspectsInTurn == kSuspectsInTurn - 1) co_await yield();
    const auto resource = locate(transaction.settings(), transaction.request.host, targets[i]);
    if (resource) co_await end_assumed_lifetime(transaction.cache, *resource);
  }
}

/// Nothing if too much is waiting already.
Task<std::optional<Lesson>> study(Videos& videos, const Transaction& transaction,
                                  HeaderView response, std::string_view text) {
  const Resolve resolve = [&](std::string_view uri) {
    return address_of(transaction.settings(), transaction.request, uri);
  };
  const auto work = [&] {
    return videos.learner.learn(transaction.resource.key, response.get("ETag").value_or(""), text,
                                resolve);
  };
  std::optional<Lesson> lesson;
  const std::size_t waiting = videos.playlist_bytes_waiting += text.size();
  if (waiting <= kMostBytesWaiting) lesson = co_await run_on(videos.parser, work);
  videos.playlist_bytes_waiting -= text.size();
  co_return lesson;
}

/// Learns from the text that `read` gives, unless what was last learned under `name` had
/// `identity`.
template <class Read>
Task<> learn(Videos& videos, const Transaction& transaction, std::string_view name,
             std::uint64_t identity, HeaderView response, const Read& read) {
  const auto stamp = [&] { return identity + videos.learner.epoch(); };
  Flights<bool>::Role role;
  // One version at a time, or a later one could reach a player before an earlier has had effect.
  while (!role.lead) {
    if (videos.learned.recall(name) == stamp()) co_return;
    role = videos.reading_playlists.join(transaction.resource.key);
    if (role.follow) co_await role.follow->result();
  }
  if (videos.learned.recall(name) == stamp()) co_return;
  const Result<std::string> text = co_await read();
  if (!text) co_return;
  auto lesson = co_await study(videos, transaction, response, *text);
  if (!lesson) co_return;
  metrics::count(lesson->was_readable ? metrics::Counter::playlists_read
                                      : metrics::Counter::playlists_unreadable);
  const std::uint64_t learned = stamp();
  co_await end_assumed_lifetimes(transaction, lesson->suspects);
  videos.learned.remember(name, learned);
}

/// Lets a live playlist that the origin has just given last until it is likely to change.
void keep_until_next_change(Videos& videos, const Transaction& transaction,
                            const storage::ObjectPtr& playlist) {
  const std::string& key = transaction.resource.key;
  const auto mention = videos.index.at(storage::hash(key));
  const auto listing = mention && mention->as == Mention::As::playlist
                           ? mention->rendition->known().listing
                           : nullptr;
  const auto is_part = [](const ListedFile& file) { return file.use == ListedFile::Use::part; };
  const auto record = playlist->record();
  if (!listing || !listing->live || listing->files.empty() ||
      std::ranges::any_of(listing->extras, is_part) ||
      record->freshness.lifetime == storage::Duration::zero() ||
      !is_lifetime_assumed(transaction.route(), HeaderView(record->headers))) {
    return;
  }
  auto cadence = videos.cadences.recall(key).value_or(policy::streams::Cadence());
  const policy::Seconds duration =
      listing->ranges.empty() ? listing->files.back().duration : listing->ranges.back().duration;
  const auto until =
      cadence.note(storage::now().time_since_epoch(), listing->next_sequence, duration);
  videos.cadences.remember(key, cadence);
  if (!until) return;
  transaction.store().objects().update(playlist, [&](storage::Record& held) {
    storage::Freshness& freshness = held.freshness;
    // A purge may have ended it meanwhile.
    if (freshness.lifetime == storage::Duration::zero()) return;
    freshness.lifetime =
        storage::Time(std::chrono::ceil<storage::Duration>(*until)) - freshness.born_at;
  });
}

Task<Result<std::string>> at_hand(std::string text) { co_return text; }

}  // namespace

std::optional<Address> address_of(const config::Settings& settings, const Request& request,
                                  std::string_view uri) {
  auto target = resolve_reference({request.host, request.target}, uri);
  if (!target) return std::nullopt;
  if (!config::is_word(*target)) target = escape_invisible(*target);
  auto resource = locate(settings, request.host, *target);
  if (!resource) return std::nullopt;
  return Address{std::move(resource->key), std::move(*target)};
}

Task<> learn_playlist(Videos& videos, const Transaction& transaction, Found found) {
  const auto record = found.object->record();
  const HeaderView headers(record->headers);
  if (!record->length || is_coded(headers)) co_return;
  // One that is too large is counted as an empty one is, without being read.
  const bool is_read = *record->length > 0 && *record->length <= kMostPlaylistBytes;
  const auto read = [&] {
    return is_read ? peek(transaction, found, {0, *record->length - 1}) : at_hand("");
  };
  const std::string_view name(reinterpret_cast<const char*>(&record->version),
                              sizeof record->version);
  co_await learn(videos, transaction, name, record->version, headers, read);
  if (found.fill || transaction.report.outcome == Outcome::revalidated)
    keep_until_next_change(videos, transaction, found.object);
}

Task<std::optional<std::string>> learn_playlist(Videos& videos, const Transaction& transaction,
                                                OriginResponse& relayed) {
  const auto transfer = locate_transfer(relayed.head);
  const HeaderView headers = relayed.head.headers.view();
  if (transaction.request.method != "GET" || relayed.head.status / 100 != 2 || !transfer ||
      transfer->position > 0 || transfer->end != transfer->total ||
      !is_playlist(videos, transaction.resource.key, headers) || is_coded(headers)) {
    co_return std::nullopt;
  }
  std::string text;
  Result<> last;
  while (relayed.body && last &&
         std::max<std::uint64_t>(text.size(), transfer->total.value_or(0)) <= kMostPlaylistBytes) {
    const auto bytes = co_await relayed.body->read();
    if (!bytes) last = tl::unexpected(bytes.error());
    if (bytes) text += *bytes;
    if (bytes && bytes->empty()) relayed.body.reset();
  }
  const auto read = [&] { return at_hand(text); };
  const std::uint64_t identity =
      storage::hash(text, storage::hash(headers.get("ETag").value_or("")));
  const auto whole = relayed.body ? std::nullopt : std::optional(text);
  if (whole) co_await learn(videos, transaction, transaction.resource.key, identity, headers, read);
  if (!whole && last) metrics::count(metrics::Counter::playlists_unreadable);
  relayed.body = std::make_unique<RestoredBody>(std::move(text), last, std::move(relayed.body));
  co_return whole;
}

bool is_playlist(const Videos& videos, std::string_view key, HeaderView response) {
  if (is_playlist(key, response)) return true;
  const auto found = videos.index.find(key);
  return found && found->mention.as == Mention::As::playlist;
}

}  // namespace tessera::server
