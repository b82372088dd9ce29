#include "server/video/read_ahead.hpp"

#include "server/cache/directory.hpp"
#include "server/cache/lookup.hpp"
#include "server/cache/reader.hpp"
#include "server/http/target.hpp"
#include "server/telemetry/metrics.hpp"

namespace tessera::server {
namespace {

constexpr unsigned kMostAtOnce = 64;
constexpr storage::PartId kMostChunksOfSegment = 16;

/// One of the read-aheads under way.
struct ReadAhead : BackgroundRequest {
  ReadAhead(Videos& all, const Transaction& viewer) : BackgroundRequest(viewer), videos(all) {
    ++videos.reading_ahead;
    transaction.report.client = viewer.report.client;
  }
  ~ReadAhead() { --videos.reading_ahead; }

  Videos& videos;
};

bool would_fill(const Transaction& transaction, std::string_view key, policy::Chunk chunk) {
  return transaction.store().buffered_bytes() < transaction.limits().buffered / 2 &&
         transaction.store().policies().decide(key, {&chunk, 1}, transaction.client()).serve;
}

/// Reads the chunks from `first` to `last` into the store.
Task<> bring_in(Transaction& transaction, Found found, storage::PartId first,
                storage::PartId last) {
  const storage::ObjectPtr object = found.object;
  const auto record = object->record();
  transaction.report.outcome = Outcome::miss;
  const bool begun = found.fill != nullptr;
  Reader reader(transaction, std::move(found), record);
  for (storage::PartId chunk = first; chunk <= last; ++chunk) {
    const std::uint64_t bytes = object->record()->chunk_bytes(chunk);
    if (bytes == 0) break;
    if (!begun && object->holds(chunk)) continue;
    if (!begun && !would_fill(transaction, record->key, {chunk, bytes})) break;
    if (!object->mark_ahead(chunk)) continue;
    const std::uint64_t end = chunk * record->chunk_size + bytes - 1;
    const ByteRange last_byte{end, end};
    if (!co_await reader.read(last_byte)) break;
    // A body of unknown length may have ended in it.
    metrics::count(metrics::Counter::read_ahead_bytes, object->record()->chunk_bytes(chunk));
  }
}

Task<> fetch_chunks(std::unique_ptr<ReadAhead> background, storage::ObjectPtr file,
                    storage::PartId first, unsigned count) {
  Found found{std::move(file)};
  co_await bring_in(background->transaction, std::move(found), first, first + count - 1);
}

Task<> fetch_segments(std::unique_ptr<ReadAhead> background, std::vector<std::string> targets) {
  Transaction& transaction = background->transaction;
  Request& request = background->request;
  const StreamIndex& index = background->videos.index;
  for (std::string& target : targets) {
    request.target = std::move(target);
    auto resource = locate(transaction.settings(), request.host, request.target);
    if (!resource || !resource->image_parameters.empty()) break;
    transaction.resource = std::move(*resource);
    transaction.resource.redirected = true;  // There is no client to send elsewhere.
    const std::string& key = transaction.resource.key;
    transaction.longest_assumed = longest_assumed(index, key);
    const Stored stored = co_await find_stored(transaction);
    if (stored.object) continue;
    if (!would_fill(transaction, key, {0, transaction.settings().storage.chunk})) break;

    const Want whole;
    auto found = co_await look_up(transaction, whole);
    if (!found) break;
    if (found->object->record()->status != 200) {
      // It may be there by the time that the viewer asks.
      transaction.store().objects().drop(found->object);
      break;
    }
    std::ignore = find_role(index, key, *found->object);
    if (found->fill) co_await bring_in(transaction, std::move(*found), 0, kMostChunksOfSegment - 1);
  }
}

/// Nothing if it is not in the listing any more, or was never whole there.
std::span<const ListedFile> files_after(const storage::Object& segment, const Role& role) {
  if (!role.listing || role.is_part) return {};
  const std::uint64_t block = segment.play(0).block;
  const auto next = role.listing->after(block);
  if (next == role.listing->files.end() || next->block != block + 1) return {};
  return {next, role.listing->files.end()};
}

}  // namespace

bool can_read_ahead(const storage::Object& video, const Role& role, storage::PartId next_chunk) {
  if (video.video_role().segment) return !files_after(video, role).empty();
  const auto record = video.record();
  return !record->validator.empty() && record->length && record->chunk_bytes(next_chunk) > 0;
}

void read_ahead(const Executor& executor, Videos& videos, const Transaction& transaction,
                const Ahead& ahead) {
  if (videos.reading_ahead >= kMostAtOnce) return;
  const auto& [video, role, next_chunk, blocks] = ahead;
  if (!video->video_role().segment) {
    if (video->holds(next_chunk) && video->holds(next_chunk + blocks - 1)) return;
    return spawn(executor, fetch_chunks(std::make_unique<ReadAhead>(videos, transaction), video,
                                        next_chunk, blocks));
  }
  // A player that has added a query to this segment will add it to the next.
  const std::string& asked = transaction.request.target;
  const std::string query = role.adds_query ? asked.substr(path_of(asked).size()) : "";
  std::vector<std::string> targets;
  const auto files = files_after(*video, role);
  for (const ListedFile& file : files.first(std::min<std::size_t>(files.size(), blocks))) {
    const bool is_held = query.empty() && transaction.store().objects().find(file.address.key);
    if (!is_held)
      targets.push_back(query.empty() ? file.address.target
                                      : std::string(path_of(file.address.target)) + query);
  }
  if (targets.empty()) return;
  spawn(executor,
        fetch_segments(std::make_unique<ReadAhead>(videos, transaction), std::move(targets)));
}

}  // namespace tessera::server
