#include "server/cache/reader.hpp"

#include <algorithm>
#include <boost/asio/this_coro.hpp>

#include "server/telemetry/metrics.hpp"

namespace tessera::server {
namespace {

using storage::PartId;

constexpr int kMostReadAttempts = 8;

/// The bytes of `range`; fewer if the body ends first.
Task<Result<std::string>> gather(Reader& reader, ByteRange range, std::uint64_t expected = 0) {
  std::string bytes;
  bytes.reserve(expected);
  while (range.first <= range.last) {
    const auto piece = co_await reader.read(range);
    if (!piece) co_return tl::unexpected(piece.error());
    if (piece->slice.size == 0) break;
    if (piece->slice.append_to(bytes)) co_return fail(500, "the stored bytes cannot be read");
    range.first += piece->slice.size;
  }
  co_return bytes;
}

}  // namespace

Task<std::optional<storage::Slice>> read_from_disk(storage::Store& store,
                                                   const storage::ObjectPtr& object, PartId part,
                                                   storage::Reading reading) {
  if (!object->holds(part)) co_return std::nullopt;
  if (auto bytes = store.parts().read_at_once(object, part, reading)) co_return bytes;
  const auto read = [&](auto done) { store.parts().read(object, part, reading, std::move(done)); };
  co_return co_await await_callback<std::optional<storage::Slice>>(read);
}

Task<Result<std::string>> peek(const Transaction& asking, Found found, ByteRange range) {
  Transaction own{asking.cache, asking.generation, asking.request, asking.resource};
  own.report.outcome = Outcome::miss;
  const auto record = found.object->record();
  Reader reader(own, std::move(found), record);
  co_return co_await gather(reader, range);
}

Task<Step<std::string>> read_whole(Transaction& transaction, Found found, std::uint64_t most) {
  const auto record = found.object->record();
  if (record->length == 0U) co_return std::string();
  const std::vector<ByteRange> whole{{0, record->length.value_or(most) - 1}};
  const Want want;
  Reader reader(transaction, std::move(found), record);
  auto prepared = co_await reader.prepare(want, whole);
  if (!prepared) co_return detour_of(prepared);
  auto bytes = co_await gather(reader, whole.front(), record->length.value_or(0));
  if (!bytes) co_return detour_of(bytes);
  co_return std::move(*bytes);
}

Reader::Reader(Transaction& transaction, Found found, std::shared_ptr<const storage::Record> record)
    : transaction_(transaction), found_(std::move(found)), record_(std::move(record)) {}

bool Reader::ready_at_once(const std::vector<ByteRange>& ranges) {
  if (ranges.empty()) {
    // Asking after an object keeps it, too.
    if (transaction_.report.outcome != Outcome::miss && found_.object->holds(0)) {
      transaction_.count_hit(*found_.object, 0, record_->chunk_bytes(0));
    }
    return true;
  }
  if (ranges.size() > 1 || chunk_at(ranges[0].first) != chunk_at(ranges[0].last)) return false;
  first_piece_ = read_resident(ranges[0]);
  if (!first_piece_ && !found_.fill) first_piece_ = read_cached(ranges[0]);
  return first_piece_.has_value();
}

Task<Step<>> Reader::prepare(const Want& want, const std::vector<ByteRange>& ranges) {
  if (ranges.empty()) co_return Step<>();
  // Damage is found before the header promises anything.
  if (!found_.fill) first_piece_ = co_await read_stored(ranges.front());
  const auto gap = find_gap_and_join_fill(ranges);
  if (!gap) co_return Step<>();
  note_gap(*gap);
  if (auto joinable = check_joinable(want, ranges); !joinable) co_return joinable;
  if (!gap->is_coming) {
    if (auto decided = decide_on_fill(want); !decided) co_return decided;
    if (can_wait(*gap, ranges)) co_return Step<>();
    const auto range = std::ranges::find_if(ranges, [&](const ByteRange& each) {
      return chunk_at(each.first) <= gap->chunk && gap->chunk <= chunk_at(each.last);
    });
    auto started = co_await start_fill(gap->chunk, chunk_at(range->last));
    if (!started) co_return detour_of(started);
  }
  auto confirmed = co_await found_.fill->confirmed();
  if (!confirmed) co_return detour_of(confirmed);
  co_return Step<>();
}

std::optional<Reader::Gap> Reader::first_gap(const std::vector<ByteRange>& ranges) const {
  std::optional<PartId> missing;
  bool any_held = false;
  for (const ByteRange& range : ranges) {
    for (PartId chunk = chunk_at(range.first); chunk <= chunk_at(range.last); ++chunk) {
      if (!found_.object->holds(chunk)) {
        if (!missing) missing = chunk;
        break;
      }
      any_held = true;
    }
  }
  if (!missing) return std::nullopt;
  const auto later = any_held ? std::nullopt : found_.object->first_held(*missing);
  return Gap{*missing, any_held || (later && *later <= chunk_at(ranges.back().last))};
}

std::optional<Reader::Gap> Reader::find_gap_and_join_fill(const std::vector<ByteRange>& ranges) {
  while (auto gap = first_gap(ranges)) {
    gap->is_coming = join_fill(gap->chunk);
    if (gap->is_coming) return gap;
    // A fill may have stored the chunk and moved on, or found the body's end, between the two
    // looks.
    if (found_.object->holds(gap->chunk)) continue;
    const bool has_just_ended = !record_->length && found_.object->record()->length;
    return has_just_ended ? std::nullopt : gap;
  }
  return std::nullopt;
}

/// Whether the reader's own fill, or another that it joins, brings `chunk`.
bool Reader::join_fill(PartId chunk) {
  // One that has ended still has its last chunk, which the store may have refused.
  if (found_.fill && (found_.fill->reaches(chunk) || found_.fill->has(chunk, 0))) return true;
  auto running = transaction_.cache.fills.join(*found_.object, chunk);
  if (!running) return false;
  found_.fill = std::move(running);
  transaction_.count_collapsed();
  return true;
}

void Reader::note_gap(const Gap& gap) {
  if (transaction_.report.outcome == Outcome::miss) return;
  const bool was_revalidated = transaction_.report.outcome == Outcome::revalidated;
  transaction_.report.outcome = gap.any_held ? Outcome::partial : Outcome::miss;
  // A version that its revalidation has made unstorable keeps that reason.
  const bool was_refused = was_revalidated && found_.object->dropped();
  if (!was_refused) transaction_.report.reason = Reason::missing_chunks;
  transaction_.forwarding.cause = Forwarding::Cause::partial;
}

/// Without a validator, several ranges must all come from one transfer of the whole body.
Step<> Reader::check_joinable(const Want& want, const std::vector<ByteRange>& ranges) {
  if (ranges.size() == 1 || want.ranges.empty() || !record_->validator.empty()) return {};
  const bool is_read_by_others = transaction_.forwarding.collapsed;
  if (is_read_by_others) return detour(Pass{Reason::no_validator});
  transaction_.store().objects().drop(found_.object);
  return detour(Restart());
}

Step<> Reader::decide_on_fill(const Want& want) {
  if (out_of_buffers(transaction_)) return detour(Pass{Reason::no_buffers});
  if (found_.keep) return {};
  const ExpectedRead read = expected_read(want, record_->chunk_size, record_->length);
  auto keep = decide(transaction_, record_->key, read);
  if (!keep) return detour_of(keep);
  note_tiers(transaction_, *keep, read);
  found_.keep = *keep;
  return {};
}

/// A gap far ahead is left until the client gets there, if it can be filled then.
bool Reader::can_wait(const Gap& gap, const std::vector<ByteRange>& ranges) const {
  return gap.chunk >= chunk_at(ranges.front().first) + kOpenRangeWindow &&
         !record_->validator.empty();
}

/// Starts on the run of missing chunks from `first`, up to `last`.
Task<Result<>> Reader::start_fill(PartId first, PartId last) {
  if (record_->validator.empty() || !record_->length || record_->status != 200) {
    transaction_.store().objects().drop(found_.object);
    co_return tl::unexpected(kObjectChanged);
  }
  if (const auto later = found_.object->first_held(first + 1)) last = std::min(last, *later - 1);
  if (!found_.keep) {
    const std::uint64_t size = record_->chunk_size;
    const ExpectedRead rest{{first * size, (last + 1) * size - 1}, true, size, record_->length};
    found_.keep = choose_tiers(transaction_, record_->key, rest);
  }
  Fill::Order order{transaction_.upstream(),
                    transaction_.origin_request(),
                    found_.object,
                    first,
                    last,
                    *found_.keep,
                    transaction_.client(),
                    transaction_.viewer()};
  const Executor executor = co_await boost::asio::this_coro::executor;
  asked_of_origin_ = {first, last};
  found_.fill = transaction_.cache.fills.start(executor, std::move(order));
  co_return Result<>();
}

bool Reader::reach(PartId chunk) {
  if (!transaction_.playback) return false;
  transaction_.playback->reach(found_.object->play(chunk));
  if (!found_.object->take_ahead(chunk)) return false;
  if (!record_->length) record_ = found_.object->record();
  if (record_->length) {
    metrics::count(metrics::Counter::read_ahead_used_bytes, record_->chunk_bytes(chunk));
  } else {
    growing_ahead_ = chunk;
  }
  return true;
}

void Reader::count_if_growing_ahead(ByteRange range, std::uint64_t bytes) const {
  if (growing_ahead_ == chunk_at(range.first))
    metrics::count(metrics::Counter::read_ahead_used_bytes, bytes);
}

Piece Reader::cut(storage::Slice whole, ByteRange range, Source source) {
  const PartId chunk = chunk_at(range.first);
  const bool counted = reach(chunk);
  const bool asked_for = asked_of_origin_.first <= chunk && chunk <= asked_of_origin_.last;
  const bool is_filled =
      asked_for || chunk == filled_chunk_ || transaction_.report.outcome == Outcome::miss;
  if (!is_filled && !counted) transaction_.count_hit(*found_.object, chunk, whole.size);
  whole.narrow(std::min(whole.size, range.first % record_->chunk_size), range.size());
  if (is_filled) return from_fill(std::move(whole), range);
  count_if_growing_ahead(range, whole.size);
  return {std::move(whole), source};
}

std::optional<Piece> Reader::read_resident(ByteRange range) {
  if (first_piece_) return std::exchange(first_piece_, std::nullopt);
  auto resident = found_.object->resident(chunk_at(range.first));
  if (!resident) return std::nullopt;
  return cut(std::move(*resident), range, Source::memory);
}

bool Reader::fill_has(ByteRange range) const {
  return found_.fill && found_.fill->has(chunk_at(range.first), range.first % record_->chunk_size);
}

bool Reader::awaits_origin(ByteRange range) const {
  return !first_piece_ && !found_.object->holds(chunk_at(range.first)) && !fill_has(range);
}

storage::Reading Reader::reading_of(ByteRange range) const {
  storage::Reading reading{range.first % record_->chunk_size, range.size()};
  if (transaction_.playback) {
    reading.viewer = transaction_.viewer();
    reading.group = transaction_.playback->disk_group();
  }
  return reading;
}

std::optional<Piece> Reader::read_cached(ByteRange range) {
  auto whole = transaction_.store().parts().read_at_once(found_.object, chunk_at(range.first),
                                                         reading_of(range));
  if (!whole) return std::nullopt;
  return cut(std::move(*whole), range, Source::disk);
}

Task<std::optional<Piece>> Reader::read_stored(ByteRange range) {
  if (auto piece = read_resident(range)) co_return piece;
  const storage::Reading reading = reading_of(range);
  auto whole =
      co_await read_from_disk(transaction_.store(), found_.object, chunk_at(range.first), reading);
  if (whole) co_return cut(std::move(*whole), range, Source::disk);
  co_return read_resident(range);
}

Task<Result<Piece>> Reader::read(ByteRange range) {
  const PartId chunk = chunk_at(range.first);
  for (int attempt = 0; attempt < kMostReadAttempts; ++attempt) {
    if (!record_->length) record_ = found_.object->record();
    if (range.first >= record_->length.value_or(UINT64_MAX)) co_return Piece();
    // The store may have taken the chunk by now, and would fetch it from its disk.
    const bool is_at_hand = fill_has(range);
    if (!is_at_hand) {
      auto stored = co_await read_stored(range);
      if (stored) co_return std::move(*stored);
    }

    const Supply supply = is_at_hand ? Supply::fill_held : find_supply(chunk, attempt == 0);
    if (supply == Supply::look_in_store_again) continue;
    if (supply == Supply::fill_needed) {
      auto started = co_await start_fill(chunk, chunk_at(range.last));
      if (!started) co_return tl::unexpected(started.error());
    }
    if (std::exchange(filled_chunk_, chunk) != chunk) reach(chunk);
    auto bytes = co_await found_.fill->read(chunk, range.first % record_->chunk_size);
    if (!bytes && bytes.error().kind == Failure::Kind::bad_token && supply != Supply::fill_needed &&
        attempt == 0) {
      found_.fill = nullptr;  // It may have been another reader's token.
      continue;
    }
    if (!bytes) co_return tl::unexpected(bytes.error());
    if (!bytes->passed) co_return from_fill(std::move(bytes->slice), range);
    // A fill that has just stored the chunk is still wanted for the next one.
    if (attempt > 0 || !found_.object->holds(chunk)) found_.fill = nullptr;
  }
  co_return fail(502, "the chunk was evicted faster than it could be read");
}

/// Where to get `chunk`, which the store lacked a moment ago.
Reader::Supply Reader::find_supply(PartId chunk, bool is_first_try) {
  const auto was_just_stored = [&] { return is_first_try && found_.object->holds(chunk); };
  // A fill that was joined long ago may have failed since, or be far from a later range.
  if (filled_chunk_ != chunk && found_.fill && found_.fill->resumable() &&
      !found_.object->dropped() && !found_.fill->reaches(chunk)) {
    if (was_just_stored()) return Supply::look_in_store_again;
    found_.fill = nullptr;
  }
  if (!found_.fill) found_.fill = transaction_.cache.fills.join(*found_.object, chunk);
  if (found_.fill) return Supply::fill_held;
  const bool may_have_just_ended = is_first_try && !record_->length;
  return was_just_stored() || may_have_just_ended ? Supply::look_in_store_again
                                                  : Supply::fill_needed;
}

Piece Reader::from_fill(storage::Slice bytes, ByteRange range) const {
  bytes.narrow(0, range.size());
  count_if_growing_ahead(range, bytes.size);
  if (found_.keep && !found_.keep->disk)
    metrics::count(metrics::Counter::declined_bytes, bytes.size);
  return {std::move(bytes), Source::origin};
}

}  // namespace tessera::server
