#include "storage/sweep.hpp"

#include <algorithm>

#include "storage/disk/disk_tier.hpp"

namespace tessera::storage {
namespace {

/// Purges that name no one key cost a pass over every record, so several share one.
constexpr std::chrono::seconds kScanEvery{10};

bool needs_scan(const Purge& purge) {
  return purge.scope != Purge::Scope::url || purge.value.starts_with(Purge::kAnyHost);
}

ObjectPtr load(DiskTier& disk, ObjectId id) {
  return disk.reader.load(id, Wait::allowed).value_or(DiskReader::Loaded()).object;
}

}  // namespace

void Sweep::begin() {
  if (!purges_.empty() || tiers_.threads.are_closing) return;
  const auto time = std::chrono::steady_clock::now();
  purges_ = tiers_.purges.ready_to_sweep();
  if (time < next_scan_) std::erase_if(purges_, needs_scan);
  if (purges_.empty()) return;

  if (tiers_.disk) index_opening_ = tiers_.disk->state.index.openings();
  bool scans = false;
  for (const Purge& purge : purges_) {
    if (needs_scan(purge) || !sweep_key(purge.value)) scans = true;
  }
  if (!scans) return finish();
  next_scan_ = time + kScanEvery;
  for (const ObjectPtr& object : tiers_.catalog.all()) objects_.apply_purges(object);
  if (!tiers_.disk) return finish();
  scan_from(0);
}

void Sweep::scan_from(ObjectId from) {
  if (tiers_.threads.are_closing) return;
  const Index::Page page = tiers_.disk->state.index.page(from).value_or(Index::Page());
  for (const auto& [id, held] : page.holdings) {
    if (held.record && tiers_.purges.judge(*held.record) != Purges::Effect::keep) {
      sweep_object(id, held.record);
    }
  }
  if (!page.next) return finish();
  tiers_.threads.upkeep.post([this, next = *page.next] { scan_from(next); });
}

/// Retires the purges behind the changes they queued, unless the index has missed any.
void Sweep::finish() {
  tiers_.threads.upkeep.post([this] {
    const std::vector<Purge> swept = std::exchange(purges_, {});
    if (tiers_.disk) {
      Index::Batch batch(index_opening_);
      for (const Purge& purge : swept) batch.erase_purge(purge);
      if (!tiers_.disk->state.index.write(batch)) return;
    }
    tiers_.purges.retire(swept);
  });
}

bool Sweep::sweep_key(std::string_view key) {
  const ObjectId id = hash(key);
  DiskTier* const disk = tiers_.disk.get();
  // It is loaded since the index may have only an outline, which lists no alternatives.
  const ObjectPtr loaded = disk ? load(*disk, id) : nullptr;
  const auto stored = disk ? disk->state.index.holding(id, 1).record : std::nullopt;
  const ObjectPtr object = sweep_object(id, stored);
  if (!object) return !stored;
  const std::vector<std::string> keys = object->record()->alternatives;
  return std::ranges::all_of(keys, [this](const std::string& each) { return sweep_key(each); });
}

ObjectPtr Sweep::sweep_object(ObjectId id, const std::optional<Record>& stored) {
  using enum Purges::Effect;
  DiskTier* const disk = tiers_.disk.get();
  const Purges::Effect effect = stored ? tiers_.purges.judge(*stored) : keep;
  ObjectPtr object = effect == expire ? load(*disk, id) : nullptr;
  // What cannot be read just now must not be found fresh later.
  if (stored && effect != keep && !object) disk->ledger.remove_version(id, stored->version);
  // After the removal, since a request may have loaded it until then.
  if (!object) object = tiers_.catalog.find(id);
  if (!object) return nullptr;
  objects_.apply_purges(object);
  // Another thread may have applied the purge, and not yet have queued this.
  if (disk) disk->ledger.reconcile_later(object);
  return object;
}

}  // namespace tessera::storage
