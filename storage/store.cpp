#include "storage/store.hpp"

#include <sched.h>

#include <algorithm>
#include <cassert>

#include "storage/disk_tier.hpp"

namespace tessera::storage {
namespace {

constexpr unsigned kReadersPerDisk = 4;

/// Hits wait while a tier's lock is held, so it is taken anew for this many pins.
constexpr std::size_t kPinsAtOnce = 256;

/// Takes `tier` from the sorted pins `before` to those of `after`, which it sorts.
void repin(auto& tier, double share, const std::vector<policy::ChunkId>& before,
           std::vector<policy::ChunkId>& after) {
  const policy::Seconds time = now().time_since_epoch();
  const auto in_batches = [&](std::span<const policy::ChunkId> ids, auto change) {
    for (; !ids.empty(); std::this_thread::yield()) {
      const auto batch = ids.first(std::min(ids.size(), kPinsAtOnce));
      tier.with_policy([&](policy::Pinning& policy) {
        for (const policy::ChunkId id : batch) change(policy, id);
      });
      ids = ids.subspan(batch.size());
    }
  };
  std::ranges::sort(after);
  after.erase(std::unique(after.begin(), after.end()), after.end());
  std::vector<policy::ChunkId> gone;
  std::ranges::set_difference(before, after, std::back_inserter(gone));
  in_batches(gone, [&](policy::Pinning& policy, auto id) { policy.unpin(id, time); });
  tier.with_policy([&](policy::Pinning& policy) { policy.set_share(share, time); });
  // Old pins are set again: one may have been beyond the share while a disk was away.
  in_batches(after, [](policy::Pinning& policy, auto id) { policy.pin(id); });
}

void expire(Record& record, std::uint64_t purge_sequence) {
  record.freshness.lifetime = {};
  record.freshness.stale_while_revalidate = {};
  record.purge_sequence = purge_sequence;
}

}  // namespace

Store::Store(const StoreOptions& options)
    : catalog_(options.video_role_of),
      memory_capacity_(options.memory),
      memory_(options.memory_policy, options.memory),
      writer_("disk-writer", 1),
      readers_("disk-reader", kReadersPerDisk * options.disks.size()),
      disk_(options.disks.empty()
                ? nullptr
                : std::make_unique<DiskTier>(options, catalog_, purges_, writer_)),
      ticker_([this](const std::stop_token& stop) { tick_until_stopped(stop); }) {
  // Woken for each small write, the writer would take a busy core from its event loop each time.
  writer_.post([] {
    const sched_param none{};
    ::sched_setscheduler(0, SCHED_BATCH, &none);
  });
}

Store::~Store() { close(); }

void Store::close() {
  if (closed_.exchange(true)) return;
  ticker_ = {};
  readers_.finish();
  if (disk_) disk_->close();
  writer_.finish();
}

void Store::tick_until_stopped(const std::stop_token& stop) {
  while (sleep_unless_stopped(stop, std::chrono::seconds(1))) {
    if (tick_is_queued_.exchange(true)) continue;
    writer_.post([this] {
      tick_is_queued_ = false;
      if (disk_) disk_->tick();
      start_sweep();
    });
  }
}

ObjectPtr Store::find(std::string_view key) {
  ObjectPtr object = apply_purges(catalog_.find(hash(key)));
  return object && object->key() == key ? object : nullptr;
}

ObjectPtr Store::apply_purges(ObjectPtr object) {
  if (!object) return nullptr;
  const std::uint64_t sequence = purges_.sequence();
  if (object->purges_checked_ != sequence && !object->dropped()) {
    if (purges_.judge(*object->record()) == Purges::Effect::keep) {
      object->purges_checked_ = sequence;
    } else {
      revise(object, [](Record&) {});
    }
  }
  return object->dropped() ? nullptr : std::move(object);
}

/// The changed record meets the pending purges before anyone can see it.
void Store::revise(const ObjectPtr& object, const std::function<void(Record&)>& change) {
  ReleasableLock lock(object->mutex_);
  // At once, or a reader could pass a later purge by judging the record that it remembers.
  object->begin_revision();
  auto record = std::make_shared<Record>(*object->record_);
  change(*record);
  assert(record->key == object->key() && record->version == object->version());
  const std::uint64_t sequence = purges_.sequence();
  const auto effect = purges_.judge(*record);
  if (effect == Purges::Effect::expire) expire(*record, sequence);
  if (effect == Purges::Effect::drop) object->dropped_ = true;
  object->record_ = record;
  object->purges_checked_ = sequence;
  lock.unlock();

  if (effect == Purges::Effect::drop) {
    drop(object);
  } else if (disk_) {
    disk_->sync(object);
  }
}

Purges::Snapshot Store::purge_snapshot() { return purges_.snapshot(); }

bool Store::purged_since(const Purges::Snapshot& snapshot, std::string_view url) const {
  return purges_.sequence() != *snapshot &&
         purges_.judge({.key = std::string(url), .purge_sequence = *snapshot}) !=
             Purges::Effect::keep;
}

ObjectPtr Store::insert(Record record, RequestTime asked) {
  record.version = random_id();
  const bool is_overtaken = purges_.judge(record) == Purges::Effect::drop;
  const ObjectId id = hash(record.key);
  ObjectPtr object = catalog_.make(id, std::move(record), asked);
  if (is_overtaken) {
    object->dropped_ = true;
    return object;
  }
  const ObjectPtr loser = catalog_.replace(object);
  if (loser == object) return object;
  if (loser) memory_.remove(loser);
  if (disk_) disk_->sync(object);
  apply_purges(object);
  return object;
}

void Store::update(const ObjectPtr& object, const std::function<void(Record&)>& change) {
  // First as it stands, for the change may take away the tag that a purge names.
  apply_purges(object);
  revise(object, change);
}

void Store::drop(const ObjectPtr& object) {
  object->dropped_ = true;
  memory_.remove(object);
  if (disk_) disk_->sync(object);
  // Without their directory, a sweep could no longer find them.
  if (auto record = object->record(); !record->alternatives.empty()) {
    writer_.post([this, record = std::move(record)] { sweep_alternatives(*record); });
  }
}

void Store::put(const ObjectPtr& object, NewPart part, const std::function<void()>& done) {
  const Hit use{
      now(), object->id(), {part.id, part.body->size()}, part.client, object->play(part.id)};
  const bool is_new = !object->holds(part.id);
  if (is_new && part.keep.memory)
    memory_.offer(object, part.id, part.body, part.description, part.viewer);
  if (disk_ && is_new && part.keep.disk) {
    const Part held{use.chunk.bytes, std::move(part.description), std::move(part.body)};
    return disk_->offer(object, use, held, done);
  }
  if (disk_) disk_->record(use.request());
  if (done) done();
}

std::optional<std::size_t> Store::home_of(std::uint64_t video) const {
  return disk_ ? disk_->home_of(video) : std::nullopt;
}

void Store::copy(std::uint64_t serial, const std::vector<ObjectPtr>& objects, std::size_t group,
                 std::uint64_t room, std::function<void(bool)> done) {
  disk_->copy(serial, objects, group, room, std::move(done));
}

void Store::drop_copy(std::uint64_t serial) { disk_->drop_copy(serial); }

policy::Decision Store::decide(std::string_view key, std::span<const policy::Chunk> chunks,
                               std::uint64_t client) {
  if (!disk_) return {.reason = "no disk"};
  return disk_->decide({now().time_since_epoch(), hash(key), chunks, client});
}

void Store::record_declined(std::string_view key, std::span<const policy::Chunk> chunks,
                            std::uint64_t client) {
  if (disk_) disk_->record({now().time_since_epoch(), hash(key), chunks, client});
}

void Store::set_alpha(double alpha) {
  if (disk_) disk_->with_policy([&](policy::Policy& policy) { policy.set_alpha(alpha); });
}

void Store::tune(const policy::Options& options) {
  if (disk_) disk_->with_policy([&](policy::Policy& policy) { policy.tune(options); });
}

void Store::pin(Pins pins) {
  repin(memory_, pins.share, pins_.memory, pins.memory);
  if (disk_) repin(*disk_, pins.share, pins_.disk, pins.disk);
  pins_ = std::move(pins);
}

bool Store::is_pinned(policy::ChunkId id) const {
  const auto ask = [id](const policy::Pinning& policy) { return policy.is_pinned(id); };
  return disk_ ? disk_->with_policy(ask) : memory_.with_policy(ask);
}

void Store::evict(const ObjectPtr& object, PartId id, std::function<void()> done) {
  memory_.remove(object, id);
  if (!disk_ || closed_) return done();
  disk_->evict({{object->id(), id}});
  writer_.post(std::move(done));
}

void Store::purge(Purge purge, std::function<void(tl::expected<void, std::string>)> done) {
  purges_.add(purge);
  if (!disk_) return done({});
  if (closed_)
    return done(tl::unexpected<std::string>("the purge cannot be saved: the store is closed"));
  readers_.post([this, purge = std::move(purge), done = std::move(done)] {
    Index::Batch batch;
    batch.put_purge(purge);
    if (disk_->index().write(batch, true)) return done({});
    done(tl::unexpected<std::string>(
        "the purge is in effect, but cannot be saved: the index is not writable"));
  });
}

std::string Store::first_note(std::string_view name, std::string text) {
  if (!disk_) return text;
  if (auto first = disk_->index().note(name)) return std::move(*first);
  Index::Batch batch;
  batch.put_note(name, text);
  return disk_->index().write(batch, true) ? std::move(text) : "";
}

std::uint64_t Store::memory_capacity() const { return memory_capacity_; }
std::uint64_t Store::disk_capacity() const { return disk_ ? disk_->capacity() : 0; }

std::uint64_t Store::buffered_bytes() const {
  const std::uint64_t all = Body::total_capacity();
  return all - std::min(all, memory_.body_bytes());
}

TierStats Store::memory_stats() const { return memory_.stats(); }
DiskStats Store::disk_stats() const { return disk_ ? disk_->stats() : DiskStats{}; }

}  // namespace tessera::storage
