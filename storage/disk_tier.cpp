#include "storage/disk_tier.hpp"

namespace tessera::storage {
namespace {

constexpr std::uint64_t kBlock = 4096;
constexpr std::uint64_t kIndexEntry = 512;

/// Nothing slows down hits as a fill is slowed, so they add no writes to a queue this long.
constexpr std::uint64_t kBusyQueue = 32;

/// A request whose chunks have the sizes that the budget counts.
struct CostedRequest {
  CostedRequest(const policy::Request& plain, std::uint64_t (*cost)(std::uint64_t))
      : chunks(plain.chunks.begin(), plain.chunks.end()), request(plain) {
    for (policy::Chunk& chunk : chunks) chunk.bytes = cost(chunk.bytes);
    request.chunks = chunks;
  }
  std::vector<policy::Chunk> chunks;
  policy::Request request;
};

}  // namespace

std::uint64_t DiskTier::cost(std::uint64_t bytes) {
  if (bytes <= kLargestInline) return (bytes + kIndexEntry) * 5 / 4;  // Compaction needs slack.
  return (bytes + kBlock - 1) / kBlock * kBlock + kIndexEntry;
}

DiskTier::DiskTier(const StoreOptions& options, Catalog& catalog, Purges& purges, WorkQueue& writer)
    : catalog_(catalog),
      writer_(writer),
      stripe_(options.layout.stripe),
      disks_(options, purges, faults_) {
  policy::Options policy_options = options.disk_policy_options;
  policy_options.capacity = capacity_ = disks_.measure(false);
  auto dynamic = policy::make_policy(options.disk_policy, policy_options);
  if (!dynamic) throw std::runtime_error("unknown disk policy \"" + options.disk_policy + '"');
  policy_ = std::make_unique<policy::Pinning>(std::move(dynamic), capacity_);
  load_policy();
  writer_.post([this] { start_restore(); });
}

policy::Decision DiskTier::decide(const policy::Request& request) {
  if (capacity_ == 0) return {.reason = "no usable disk"};
  const CostedRequest costed(request, cost);
  const Lock lock(mutex_);
  return policy_->decide(costed.request);
}

void DiskTier::record(const policy::Request& request) {
  const CostedRequest costed(request, cost);
  const Lock lock(mutex_);
  policy_->record(costed.request);
}

void DiskTier::record_hits(std::span<const Hit> hits) {
  const Lock lock(mutex_);
  for (Hit hit : hits) {
    hit.chunk.bytes = cost(hit.chunk.bytes);
    const bool wanted = !policy_->contains({hit.object, hit.chunk.part}) &&
                        pending_writes_ < kBusyQueue && policy_->decide(hit.request()).serve;
    policy_->record(hit.request());
    const ObjectPtr object = wanted ? catalog_.find(hit.object) : nullptr;
    const auto part = object ? object->part(hit.chunk.part) : std::nullopt;
    if (!part || !part->body) continue;
    hit.chunk.bytes = cost(part->bytes);  // The hit may have been on an earlier version.
    admit(object, hit, *part, {});
  }
}

void DiskTier::offer(const ObjectPtr& object, const Hit& use, const Part& part,
                     const std::function<void()>& done) {
  Hit costed = use;
  costed.chunk.bytes = cost(use.chunk.bytes);
  ReleasableLock lock(mutex_);
  policy_->record(costed.request());
  const bool queued = admit(object, costed, part, done);
  lock.unlock();
  if (!queued && done) done();
}

bool DiskTier::admit(const ObjectPtr& object, const Hit& costed, const Part& part,
                     const std::function<void()>& done) {
  const PartId id = costed.chunk.part;
  if (closing_ || object->dropped() || !index().writable()) return false;
  if (const auto held = object->part(id); held && held->on_disk()) return false;

  policy_->erase({object->id(), id});  // An earlier version's, whose removal is queued.
  std::vector<policy::ChunkId> victims;
  const bool admitted = policy_->admit(costed.request(), costed.chunk, victims);
  evict(std::move(victims));
  if (!admitted) return false;

  Part pending;
  object->edit(id, [&](Part& held) {
    if (!held.body) {
      held.bytes = part.bytes;
      held.description = part.description;
      held.body = part.body;
    }
    held.being_written = true;
    pending = held;
  });
  ++pending_writes_;
  writer_.post([this, object, id, pending = std::move(pending), done]() mutable {
    write(object, id, std::exchange(pending, {}));
    --pending_writes_;
    if (done) done();
  });
  return true;
}

void DiskTier::evict(std::vector<policy::ChunkId> victims) {
  if (victims.empty()) return;
  evictions_ += victims.size();
  writer_.post([this, victims = std::move(victims)] {
    for (const auto [id, part] : victims) {
      if (const auto location = index().location(id, part)) remove(id, {{part, *location}});
    }
  });
}

void DiskTier::sync(const ObjectPtr& object) {
  writer_.post([this, object] { reconcile(object->id()); });
}

void DiskTier::close() {
  closing_ = true;
  writer_.post([this] { save_policy(); });
}

DiskStats DiskTier::stats() const {
  std::vector<DiskStats::Disk> disks;
  for (const Disk& disk : disks_.all()) disks.push_back({disk.path(), disk.id(), disk.read_bytes});
  const Lock lock(mutex_);
  return {.tier = {policy_->used_bytes(), capacity_, evictions_,
                   policy_->cache_age(now().time_since_epoch()), policy_->pinned_bytes(),
                   policy_->pinned_hits()},
          .healthy_disks = disks_.healthy(),
          .pending_writes = pending_writes_,
          .written_bytes = written_bytes_,
          .orphans_removed = orphans_removed_,
          .faults = faults_.counts(),
          .disks = std::move(disks)};
}

}  // namespace tessera::storage
