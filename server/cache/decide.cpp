#include "server/cache/decide.hpp"

#include "server/http/media_type.hpp"
#include "server/telemetry/metrics.hpp"

namespace tessera::server {
namespace {

/// Bounds the time that one decision holds the policy.
constexpr storage::PartId kMostChunksJudged = 1024;

std::vector<policy::Chunk> chunks_of(const ExpectedRead& read) {
  const storage::PartId first = read.range.first / read.chunk_size;
  const storage::PartId last =
      std::min(read.range.last / read.chunk_size,
               first + (read.open ? kOpenRangeWindow : kMostChunksJudged) - 1);
  const storage::Record shape{.chunk_size = read.chunk_size, .length = read.length};
  std::vector<policy::Chunk> chunks;
  for (auto index = first; index <= last; ++index) {
    chunks.push_back({index, shape.chunk_bytes(index)});
  }
  return chunks;
}

void count_redirect(Transaction& transaction, std::string_view key, const ExpectedRead& read) {
  const auto chunks = chunks_of(read);
  transaction.store().policies().record_declined(key, chunks, transaction.client());
  const std::uint64_t bytes = std::min(read.range.size(), chunks.size() * read.chunk_size);
  metrics::count(metrics::Counter::requested_bytes, bytes);
  metrics::count(metrics::Counter::declined_bytes, bytes);
  transaction.report.range = {read.range.first, read.range.first + bytes - 1};
  transaction.report.size = read.length;
}

}  // namespace

ExpectedRead expected_read(const Want& want, std::uint64_t chunk_size,
                           std::optional<std::uint64_t> length) {
  ExpectedRead read{
      {0, std::max<std::uint64_t>(length.value_or(1), 1) - 1}, false, chunk_size, length};
  if (want.ranges.empty()) return read;
  const RangeSpec& spec = want.ranges.front();
  read.open = spec.first && !spec.last;
  if (length) {
    const auto ranges = resolve({spec}, *length);
    read.range = ranges.empty() ? ByteRange{} : ranges.front();
  } else if (spec.first) {
    read.range = {*spec.first, spec.last.value_or(*spec.first)};
  }
  return read;
}

bool may_redirect(const Transaction& transaction, std::optional<std::uint64_t> length) {
  const config::Redirect& redirect = transaction.settings().policy.redirect;
  return (!redirect.to.empty() || !redirect.map.empty()) && !transaction.resource.redirected &&
         !transaction.wants_source() && length.value_or(0) >= redirect.min_size &&
         !is_playlist_type(media_type_of(transaction.resource.target()));
}

storage::Keep choose_tiers(Transaction& transaction, std::string_view key,
                           const ExpectedRead& read) {
  storage::Store& store = transaction.store();
  flush_hits(store);
  policy::Decision decision = store.policies().decide(key, chunks_of(read), transaction.client());
  // Of an image, the variant is what is warmed. Its original takes its chances.
  if (transaction.warming && !transaction.wants_source()) {
    decision = {true, "warmed, by an operator or the plan"};
  }
  const std::uint64_t disk = store.disk_capacity();
  if (disk > 0 && read.range.size() > disk) decision = {false, "larger than the cache"};
  transaction.cache.decisions.note(key, decision);
  // With a disk to fall back on, one long read may take only half of the memory.
  const std::uint64_t memory = store.memory_capacity() / (disk > 0 ? 2 : 1);
  // A client that reads a little will be back for the rest of the chunk; one that reads much will
  // not.
  return {.memory = read.range.size() <= memory,
          .disk = decision.serve,
          .page_cache = read.range.size() < 2 * read.chunk_size};
}

Step<storage::Keep> decide(Transaction& transaction, std::string_view key,
                           const ExpectedRead& read) {
  const storage::Keep keep = choose_tiers(transaction, key, read);
  if (keep.disk || transaction.warming || !may_redirect(transaction, read.length)) return keep;
  auto location = transaction.generation->redirects.location(
      transaction.report.client, transaction.resource.key, transaction.request.target);
  if (!location) return keep;
  count_redirect(transaction, key, read);
  return detour(Redirect{std::move(*location)});
}

void note_tiers(Transaction& transaction, storage::Keep keep, const ExpectedRead& read) {
  if (!keep.memory && read.range.size() > transaction.store().disk_capacity()) {
    transaction.report.reason = Reason::too_large;
  } else if (!keep.disk) {
    transaction.report.reason = Reason::declined;
  }
}

bool out_of_buffers(const Transaction& transaction) {
  const bool out = transaction.store().buffered_bytes() >= transaction.limits().buffered;
  if (out) metrics::refused(metrics::Limit::buffered);
  return out;
}

}  // namespace tessera::server
