#include "server/cache/reader.hpp"

#include <algorithm>
#include <boost/asio/this_coro.hpp>

#include "server/telemetry/metrics.hpp"
#include "server/video/admission.hpp"

namespace tessera::server {

using storage::PartId;

Task<std::optional<storage::Slice>> read_from_disk(storage::Store& store,
                                                   const storage::ObjectPtr& object, PartId part,
                                                   storage::Reading reading) {
  const auto stored = object->part(part);
  if (!stored || reading.offset > stored->bytes) co_return std::nullopt;
  reading.count = std::min(reading.count, stored->bytes - reading.offset);
  if (auto bytes = store.read_at_once(object, part, reading)) co_return bytes;
  const auto read = [&](auto done) { store.read(object, part, reading, std::move(done)); };
  co_return co_await await_callback<std::optional<storage::Slice>>(read);
}

Task<Result<std::string>> peek(const Transaction& asking, Found found, ByteRange range) {
  Transaction own{asking.shared, asking.generation, asking.request, asking.resource};
  own.report.outcome = Outcome::miss;
  const auto record = found.object->record();
  Reader reader(own, std::move(found), record);
  std::string bytes;
  while (range.first <= range.last) {
    const auto piece = co_await reader.read(range);
    if (!piece) co_return tl::unexpected(piece.error());
    if (piece->slice.size == 0) break;
    if (piece->slice.append_to(bytes)) co_return fail(500, "the stored bytes cannot be read");
    range.first += piece->slice.size;
  }
  co_return bytes;
}

Reader::Reader(Transaction& transaction, Found found, std::shared_ptr<const storage::Record> record)
    : transaction_(transaction), found_(std::move(found)), record_(std::move(record)) {}

Reader::Coverage Reader::coverage(const std::vector<ByteRange>& ranges) const {
  Coverage result;
  for (const ByteRange& range : ranges) {
    for (PartId chunk = chunk_at(range.first); chunk <= chunk_at(range.last); ++chunk) {
      if (!found_.object->holds(chunk)) {
        if (!result.first_missing) result.first_missing = chunk;
        break;
      }
      result.any_held = true;
    }
  }
  if (result.any_held || !result.first_missing) return result;
  const auto later = found_.object->first_held(*result.first_missing);
  result.any_held = later && *later <= chunk_at(ranges.back().last);
  return result;
}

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
  return first_piece_.has_value();
}

Task<Result<std::optional<Answer>>> Reader::prepare(const Want& want,
                                                    const std::vector<ByteRange>& ranges) {
  if (ranges.empty()) co_return std::nullopt;
  // Damage is found before the header promises anything.
  if (!found_.fill) first_piece_ = co_await read_stored(ranges.front());
  Coverage held = coverage(ranges);
  const auto already_coming = [&] {
    if (!held.first_missing || (found_.fill && found_.fill->reaches(*held.first_missing))) {
      return true;
    }
    auto running = transaction_.shared.fills.join(*found_.object, *held.first_missing);
    if (!running) return false;
    found_.fill = std::move(running);
    if (!std::exchange(transaction_.collapsed, true)) {
      metrics::count(metrics::Counter::collapsed_requests);
    }
    return true;
  };
  bool coming = already_coming();
  // A fill may have stored the chunk and moved on between the two looks.
  while (!coming && found_.object->holds(*held.first_missing)) {
    held = coverage(ranges);
    coming = already_coming();
  }
  const bool ended_meanwhile = !coming && !record_->length && found_.object->record()->length;
  if (!held.first_missing || ended_meanwhile) co_return std::nullopt;

  if (transaction_.report.outcome != Outcome::miss) {
    transaction_.report.outcome = held.any_held ? Outcome::partial : Outcome::miss;
    transaction_.forward_reason = "partial";
  }
  // Without a validator, all the ranges must come from one transfer of the whole body.
  if (ranges.size() > 1 && !want.ranges.empty() && record_->validator.empty()) {
    if (transaction_.collapsed) co_return Answer(Uncached());  // Others are reading this version.
    transaction_.store().drop(found_.object);
    co_return tl::unexpected(kObjectChanged);
  }
  if (!coming) {
    if (out_of_buffers(transaction_)) co_return Answer(Uncached());
    if (!found_.keep) {
      Verdict verdict =
          decide(transaction_, record_->key, demand_of(want, record_->chunk_size, record_->length),
                 may_redirect(transaction_, want, record_->length));
      if (auto* redirected = std::get_if<Redirected>(&verdict)) co_return Answer(*redirected);
      found_.keep = std::get<storage::Keep>(verdict);
    }
    // A gap far ahead is left until the client gets there, if it can be filled at all.
    const bool near = *held.first_missing < chunk_at(ranges.front().first) + kOpenRangeWindow;
    if (!near && !record_->validator.empty()) co_return std::nullopt;
    const auto range = std::find_if(ranges.begin(), ranges.end(), [&](const ByteRange& r) {
      return chunk_at(r.first) <= *held.first_missing && *held.first_missing <= chunk_at(r.last);
    });
    auto started = co_await start_fill(*held.first_missing, chunk_at(range->last));
    if (!started) co_return tl::unexpected(started.error());
  }
  auto confirmed = co_await found_.fill->confirmed();
  if (!confirmed) co_return tl::unexpected(confirmed.error());
  co_return std::nullopt;
}

/// Starts on the run of missing chunks from `first`, up to `last`.
Task<Result<>> Reader::start_fill(PartId first, PartId last) {
  if (record_->validator.empty() || !record_->length || record_->status != 200) {
    transaction_.store().drop(found_.object);
    co_return tl::unexpected(kObjectChanged);
  }
  if (const auto later = found_.object->first_held(first + 1)) last = std::min(last, *later - 1);
  if (!found_.keep) {
    const std::uint64_t size = record_->chunk_size;
    const Demand rest{{first * size, (last + 1) * size - 1}, true, size, record_->length};
    found_.keep = std::get<storage::Keep>(decide(transaction_, record_->key, rest, false));
  }
  Fill::Plan plan{transaction_.upstream(),
                  transaction_.origin_request(),
                  found_.object,
                  first,
                  last,
                  *found_.keep,
                  transaction_.client(),
                  transaction_.viewer()};
  const Executor executor = co_await boost::asio::this_coro::executor;
  asked_of_origin_ = {first, last};
  found_.fill = transaction_.shared.fills.start(executor, std::move(plan));
  co_return Result<>();
}

bool Reader::reach(PartId chunk) {
  if (!transaction_.playing) return false;
  const policy::PlayPosition position = found_.object->play(chunk);
  if (std::exchange(*transaction_.playing, position.block) != position.block ||
      transaction_.reservation) {
    transaction_.shared.services.audience.see(transaction_.viewer(), position, transaction_.reservation);
  }
  if (!found_.object->take_ahead(chunk)) return false;
  metrics::count(metrics::Counter::read_ahead_used_bytes, record_->chunk_bytes(chunk));
  return true;
}

Piece Reader::cut(storage::Slice whole, ByteRange range, Source source) {
  const PartId chunk = chunk_at(range.first);
  const bool counted = reach(chunk);
  const bool asked_for = asked_of_origin_.first <= chunk && chunk <= asked_of_origin_.last;
  if (asked_for || chunk == filled_chunk_ || transaction_.report.outcome == Outcome::miss) {
    source = Source::origin;
  } else if (!counted) {
    transaction_.count_hit(*found_.object, chunk, whole.size);
  }
  whole.narrow(std::min(whole.size, range.first % record_->chunk_size), range.size());
  return {std::move(whole), source};
}

std::optional<Piece> Reader::read_resident(ByteRange range) {
  if (first_piece_) return std::exchange(first_piece_, std::nullopt);
  auto resident = found_.object->resident(chunk_at(range.first));
  if (!resident) return std::nullopt;
  return cut(std::move(*resident), range, Source::memory);
}

bool Reader::awaits_origin(ByteRange range) const {
  return !first_piece_ && !found_.object->holds(chunk_at(range.first));
}

Task<std::optional<Piece>> Reader::read_stored(ByteRange range) {
  if (auto piece = read_resident(range)) co_return piece;
  storage::Reading reading{range.first % record_->chunk_size, range.size()};
  if (transaction_.playing) reading.viewer = transaction_.viewer();
  if (const auto& reservation = transaction_.reservation)
    reading.group = transaction_.shared.services.admission.group_of(*reservation);
  auto whole =
      co_await read_from_disk(transaction_.store(), found_.object, chunk_at(range.first), reading);
  if (whole) co_return cut(std::move(*whole), range, Source::disk);
  co_return read_resident(range);
}

Task<Result<Piece>> Reader::read(ByteRange range) {
  const PartId chunk = chunk_at(range.first);
  for (int attempt = 0; attempt < 8; ++attempt) {
    if (!record_->length) record_ = found_.object->record();
    if (range.first >= record_->length.value_or(UINT64_MAX)) co_return Piece();
    auto stored = co_await read_stored(range);
    if (stored) co_return std::move(*stored);

    // A fill may have stored the chunk since that look. It is still wanted for the next one.
    const auto was_just_stored = [&] { return attempt == 0 && found_.object->holds(chunk); };
    // A fill that was joined long ago may have failed since, or be far from a later range.
    if (filled_chunk_ != chunk && found_.fill && found_.fill->resumable() &&
        !found_.object->dropped() && !found_.fill->reaches(chunk)) {
      if (was_just_stored()) continue;
      found_.fill = nullptr;
    }
    if (!found_.fill) found_.fill = transaction_.shared.fills.join(*found_.object, chunk);
    if (!found_.fill) {
      // A fill may have ended since the look above.
      if (was_just_stored() || (attempt == 0 && !record_->length)) continue;
      auto started = co_await start_fill(chunk, chunk_at(range.last));
      if (!started) co_return tl::unexpected(started.error());
    }
    if (std::exchange(filled_chunk_, chunk) != chunk) reach(chunk);
    auto bytes = co_await found_.fill->read(chunk, range.first % record_->chunk_size);
    if (!bytes) co_return tl::unexpected(bytes.error());
    if (bytes->passed) {
      if (!was_just_stored()) found_.fill = nullptr;
      continue;
    }
    bytes->slice.narrow(0, range.size());
    if (found_.keep && !found_.keep->disk) {
      metrics::count(metrics::Counter::declined_bytes, bytes->slice.size);
    }
    co_return Piece{std::move(bytes->slice), Source::origin};
  }
  co_return fail(502, "the chunk was evicted faster than it could be read");
}

}  // namespace tessera::server
