#include "server/cache/fill.hpp"

#include <fmt/format.h>

#include "server/http/caching.hpp"
#include "server/http/hops.hpp"
#include "server/http/lifetime.hpp"
#include "server/http/range.hpp"
#include "server/telemetry/metrics.hpp"

namespace tessera::server {
namespace {

using storage::PartId;

/// A fill waits this long for a disk that has fallen behind, then stops writing to it.
constexpr std::chrono::seconds kDiskPatience{2};
/// A fill that no reader has moved for this long gives its connection to a request that waits.
constexpr std::chrono::milliseconds kIdleTurn{500};
constexpr unsigned kWritesAhead = 2;

constexpr std::chrono::minutes kLongestAlone{2};
constexpr std::chrono::seconds kLongestHurry{2};

/// While the disks are this far behind, each chunk first waits a little. A burst of small fills
/// would else use up `limits.buffered`, and the rest of it would not be stored.
constexpr std::uint64_t kLongBacklog = 128UL * 1024 * 1024;
constexpr std::chrono::milliseconds kBacklogPause{5};
constexpr int kMostBacklogPauses = 20;

}  // namespace

std::optional<Transfer> locate_transfer(const Response& response) {
  if (response.status != 206) return Transfer{nullptr, 0, response.length, response.length};
  const auto part = parse_content_range(response.headers.view().get("Content-Range").value_or(""));
  if (!part || response.length.value_or(part->range.size()) != part->range.size()) return {};
  return Transfer{nullptr, part->range.first, part->range.last + 1, part->total};
}

Fill::Fill(storage::Store& store, Origins& origins, Order order, Transfer transfer)
    : store_(store),
      origins_(origins),
      order_(std::move(order)),
      record_(order_.object->record()),
      resumable_(!record_->validator.empty() && record_->length && record_->status == 200),
      transfer_(std::move(transfer)),
      current_(order_.first),
      wanted_(std::max(order_.first, order_.wanted)),
      confirmed_(transfer_.body != nullptr) {}

void Fill::end_lease() {
  {
    const Lock lock(mutex_);
    if (--leases_ == 0 && order_.runs_on_to > 0) left_alone_at_ = std::chrono::steady_clock::now();
  }
  changed_.notify();
}

void Fill::end_write() {
  {
    const Lock lock(mutex_);
    --writes_pending_;
  }
  changed_.notify();
}

bool Fill::reaches(PartId chunk) const {
  const Lock lock(mutex_);
  return reaches_locked(chunk);
}

bool Fill::reaches_locked(PartId chunk) const {
  if (ended_ || chunk < current_ || chunk > order_.last) return false;
  return !resumable_ || chunk <= wanted_ + 1;
}

bool Fill::has(PartId chunk, std::uint64_t offset) const {
  const Lock lock(mutex_);
  return has_locked(chunk, offset);
}

bool Fill::has_locked(PartId chunk, std::uint64_t offset) const {
  return chunk == current_ && body_ && body_->size() > offset;
}

Fill::Lease Fill::lease(PartId chunk) {
  {
    const Lock lock(mutex_);
    if (!reaches_locked(chunk)) return nullptr;
    ++leases_;
  }
  return {this, [self = shared_from_this()](Fill*) { self->end_lease(); }};
}

Task<Result<>> Fill::confirmed() {
  while (true) {
    const auto epoch = changed_.epoch();
    {
      const Lock lock(mutex_);
      if (confirmed_) co_return Result<>();
      if (failure_) co_return tl::unexpected(*failure_);
    }
    co_await changed_.wait(epoch);
  }
}

Task<Result<Fill::Bytes>> Fill::read(PartId chunk, std::uint64_t offset) {
  while (true) {
    const auto epoch = changed_.epoch();
    bool asks_for_more = false;
    {
      const Lock lock(mutex_);
      if (has_locked(chunk, offset)) {
        Bytes bytes{body_->slice()};
        bytes.slice.narrow(offset);
        co_return bytes;
      }
      const bool behind = chunk < current_ && confirmed_;
      if (failure_ && !behind) co_return tl::unexpected(*failure_);
      if (ended_ || behind || chunk > order_.last) co_return Bytes{.passed = true};
      asks_for_more = chunk > wanted_;
      wanted_ = std::max(wanted_, chunk);
    }
    if (asks_for_more) changed_.notify();
    co_await changed_.wait(epoch);
  }
}

Task<> Fill::hurry() {
  if (order_.runs_on_to == 0) co_return;
  {
    const Lock lock(mutex_);
    ++hurriers_;
  }
  changed_.notify();
  const auto deadline = std::chrono::steady_clock::now() + kLongestHurry;
  while (true) {
    const auto epoch = changed_.epoch();
    const auto left =
        std::chrono::ceil<storage::Duration>(deadline - std::chrono::steady_clock::now());
    {
      const Lock lock(mutex_);
      if (ended_ || left <= storage::Duration::zero()) {
        --hurriers_;
        co_return;
      }
    }
    static_cast<void>(co_await changed_.wait_for(epoch, left));
  }
}

Task<> Fill::run(Memo<bool>& overruns) {
  metrics::adjust(metrics::Gauge::fills_active, 1);
  Result<> result;
  try {
    result = co_await fill_chunks();
  } catch (const std::exception& error) {
    result = fail(500, error.what());
  }
  {
    const Lock lock(mutex_);
    if (has_overrun_) overruns.remember(record_->url(), true);
  }
  transfer_.body.reset();
  // Nothing can complete a version that only this transfer could vouch for.
  if (!record_->length || (!result && !resumable_)) store_.objects().drop(order_.object);
  {
    const Lock lock(mutex_);
    ended_ = true;
    if (!result) failure_ = result.error();
  }
  changed_.notify();
  metrics::adjust(metrics::Gauge::fills_active, -1);
}

Task<Result<>> Fill::fill_chunks() {
  if (!transfer_.body) {
    auto opened = co_await reopen(order_.first * record_->chunk_size);
    if (!opened) co_return opened;
  }
  for (PartId index = order_.first;; ++index) {
    for (int pauses = 0; pauses < kMostBacklogPauses && order_.keep.disk &&
                         store_.unwritten_bytes() >= kLongBacklog;
         ++pauses) {
      co_await sleep_for(kBacklogPause);
    }
    auto body = std::make_shared<storage::Body>(record_->chunk_bytes(index));
    {
      const Lock lock(mutex_);
      current_ = index;
      body_ = body;
    }
    changed_.notify();
    auto filled = co_await fill_chunk(index, *body);
    if (!filled) co_return filled;
    co_await store(index, std::move(body));
    const bool goes_on = co_await wanted(index + 1);
    if (!goes_on) co_return Result<>();
  }
}

Task<Result<>> Fill::fill_chunk(PartId index, storage::Body& body) {
  const std::uint64_t start = index * record_->chunk_size;
  // With no length, look one read past a full chunk, to learn whether it was the last.
  while (body.size() < body.capacity() || (!record_->length && received_.empty())) {
    auto received = co_await receive(start + body.size(), body.room());
    if (!received) co_return received;
    if (received_.empty()) {
      const std::uint64_t length = start + body.size();
      store_.objects().update(order_.object,
                              [length](storage::Record& record) { record.length = length; });
      record_ = order_.object->record();
      break;
    }
    const std::string_view bytes = received_.substr(0, body.capacity() - body.size());
    body.append(bytes);
    received_.remove_prefix(bytes.size());
    transfer_.position += bytes.size();
    // A reader that has the last byte must find the chunk stored, so `store` announces that one.
    if (body.size() == body.capacity()) continue;
    changed_.notify();
    if (order_.runs_on_to > 0 && has_run_on_too_long())
      co_return fail(504, "the body is too slow to be filled whole");
  }
  co_return Result<>();
}

/// Leaves the next bytes from `position` in `received_`; none only at the end of an unknown length.
/// They may already be in `room`, where they belong.
Task<Result<>> Fill::receive(std::uint64_t position, std::span<char> room) {
  while (true) {
    const std::size_t early = std::min(received_.size(), position - transfer_.position);
    received_.remove_prefix(early);
    transfer_.position += early;
    if (!received_.empty()) co_return Result<>();

    auto bytes = co_await transfer_.body->read_into(
        transfer_.position == position ? room : std::span<char>());
    if (bytes && bytes->size() > transfer_.end.value_or(UINT64_MAX) - transfer_.position) {
      co_return fail(502, "the origin sent more bytes than it announced");
    }
    if (bytes && (!bytes->empty() || !record_->length)) {
      received_ = *bytes;
      if (received_.empty()) co_return Result<>();
      continue;
    }
    if (!resumable_ || reopened_at_ == position) {
      co_return bytes ? fail(502, "the origin cut the body short") : tl::unexpected(bytes.error());
    }
    auto reopened = co_await reopen(position);
    if (!reopened) co_return reopened;
  }
}

/// Asks for the rest of the run, and accepts only this version, from `position` or before.
Task<Result<>> Fill::reopen(std::uint64_t position) {
  reopened_at_ = position;
  transfer_.body.reset();
  const std::uint64_t end = std::min(*record_->length, (order_.last + 1) * record_->chunk_size);
  for (const bool ranged : {true, false}) {
    OriginRequest request = order_.request;
    request.follow_redirects = true;
    if (ranged) request.headers.add("Range", fmt::format("bytes={}-{}", position, end - 1));
    const storage::Time requested_at = storage::now();
    auto response = co_await origins_.fetch(order_.upstream, std::move(request));
    if (!response) co_return tl::unexpected(response.error());

    const unsigned status = response->head.status;
    const bool has_bytes = status == 200 || status == 206;
    if (status / 100 == 4 && status != 416 &&
        may_answer_forwarded_query(order_.upstream.route, status)) {
      co_return tl::unexpected(
          Failure{status, fmt::format("the origin answered {}", status), Failure::Kind::bad_token});
    }
    if (!has_bytes && status != 404 && status != 410 && status != 416) {
      co_return fail(502, fmt::format("the origin answered {} for the rest of the body", status));
    }
    auto transfer = locate_transfer(response->head);
    const bool covers =
        transfer && transfer->position <= position && position < transfer->end.value_or(end);
    if (status == 206 && !covers) continue;
    const Fetched fetched{
        order_.upstream.route, order_.request.target, order_.request.headers.view(),
        response->head,        requested_at,          storage::now(),
        response->hops};
    if (!has_bytes || !same_bytes(*record_, fetched) || !may_share_later_bytes(*record_, fetched) ||
        transfer->total.value_or(*record_->length) != *record_->length) {
      store_.objects().drop(order_.object);
      co_return tl::unexpected(kObjectChanged);
    }
    limit_version(fetched);
    transfer_ = std::move(*transfer);
    transfer_.body = std::move(response->body);
    {
      const Lock lock(mutex_);
      confirmed_ = true;
    }
    changed_.notify();
    co_return Result<>();
  }
  co_return fail(502, "the origin sent another range than the one asked for");
}

/// Where a later response or its hop may not be stored, those who are reading the version finish,
/// and nobody else begins.
void Fill::limit_version(const Fetched& fetched) {
  if (may_be_personal(fetched, fetched.response) || !limit_by_hops(record_->freshness, fetched)) {
    return store_.objects().drop(order_.object);
  }
  if (fetched.hops.empty()) return;
  store_.objects().update(order_.object, [&](storage::Record& record) {
    record.freshness = *limit_by_hops(record.freshness, fetched);
  });
}

Task<> Fill::store(PartId index, std::shared_ptr<const storage::Body> body) {
  if (body->size() < body->capacity()) body = storage::Body::copy_of(body->slice().view());
  if (order_.keep.disk) metrics::count(metrics::Counter::filled_bytes, body->size());
  {
    const Lock lock(mutex_);
    ++writes_pending_;
  }
  store_.parts().put(order_.object,
                     {index, std::move(body), "", order_.keep, order_.client, order_.viewer},
                     [self = shared_from_this()] { self->end_write(); });
  changed_.notify();

  // An endless body must not flush the cache.
  const std::uint64_t filled = (index + 2) * record_->chunk_size;
  if (!record_->length && filled > store_.memory_capacity() / 2) order_.keep.memory = false;
  if (!record_->length && filled > store_.disk_capacity() / 2) order_.keep.disk = false;

  const auto deadline = std::chrono::steady_clock::now() + kDiskPatience;
  while (order_.keep.disk) {
    const auto epoch = changed_.epoch();
    {
      const Lock lock(mutex_);
      if (writes_pending_ < kWritesAhead) break;
    }
    const auto left =
        std::chrono::ceil<storage::Duration>(deadline - std::chrono::steady_clock::now());
    order_.keep.disk = left > storage::Duration::zero();
    if (order_.keep.disk) static_cast<void>(co_await changed_.wait_for(epoch, left));
  }
}

/// Waits until a reader asks for chunk `index`, or none is left who could.
Task<bool> Fill::wanted(PartId index) {
  const bool exists = !record_->length || record_->chunk_bytes(index) > 0;
  for (bool gives_way = false;;) {
    const auto epoch = changed_.epoch();
    // With no reader, it keeps no connection from a request that waits.
    const bool is_spare =
        order_.runs_on_to > 0 && exists && !origins_.is_awaited(order_.upstream.route);
    {
      const Lock lock(mutex_);
      const bool has_more = exists && index <= order_.last;
      const bool is_whole = is_spare && has_more && !order_.object->dropped();
      if (is_whole && (leases_ == 0 || hurriers_ > 0) && may_run_on(index)) co_return true;
      has_overrun_ = is_whole && leases_ == 0;
      ended_ = !has_more || leases_ == 0 || (gives_way && wanted_ < index);
      if (ended_ || wanted_ >= index) co_return !ended_;
    }
    const bool changed = co_await changed_.wait_for(epoch, kIdleTurn);
    gives_way = !changed && resumable_ && origins_.is_awaited(order_.upstream.route);
  }
}

bool Fill::has_run_on_too_long() {
  const Lock lock(mutex_);
  ended_ = has_overrun_ = leases_ == 0 && !may_run_on(0);
  return ended_;
}

bool Fill::may_run_on(PartId index) const {
  return index * record_->chunk_size < order_.runs_on_to &&
         (leases_ > 0 || std::chrono::steady_clock::now() - left_alone_at_ < kLongestAlone);
}

Fill::Lease Fills::join(const storage::Object& object, PartId chunk) {
  const Lock lock(mutex_);
  return join_locked(object, chunk);
}

Fill::Lease Fills::join_locked(const storage::Object& object, PartId chunk) {
  for (auto [entry, end] = by_version_.equal_range(object.version()); entry != end; ++entry) {
    const auto fill = entry->second.lock();
    if (auto lease = fill ? fill->lease(chunk) : nullptr) return lease;
  }
  return nullptr;
}

Fill::Lease Fills::start(const Executor& executor, Fill::Order order, Transfer transfer) {
  const Lock lock(mutex_);
  if (!transfer.body) {
    if (auto running = join_locked(*order.object, order.first)) return running;
  }
  const std::uint64_t version = order.object->version();
  const PartId first = order.first;
  const auto fill = std::make_shared<Fill>(store_, origins_, std::move(order), std::move(transfer));
  auto lease = fill->lease(first);
  spawn(executor, run(fill, by_version_.emplace(version, fill)));
  return lease;
}

Task<> Fills::run(std::shared_ptr<Fill> fill, Table::iterator entry) {
  co_await fill->run(overruns_);
  const Lock lock(mutex_);
  by_version_.erase(entry);
}

}  // namespace tessera::server
