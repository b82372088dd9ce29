#include "storage/disk_tier.hpp"
#include "storage/store.hpp"

namespace tessera::storage {
namespace {

/// Prefix and tag purges cost a pass over every record, so several share one.
constexpr std::chrono::seconds kScanEvery{10};

}  // namespace

struct Store::Sweep {
  std::vector<Purge> purges;
  std::uint64_t index_openings = 0;
};

void Store::start_sweep() {
  if (sweeping_ || closed_) return;
  const auto needs_scan = [](const Purge& purge) { return purge.scope != Purge::Scope::url; };
  const auto sweep = std::make_shared<Sweep>(
      Sweep{purges_.ready_to_sweep(), disk_ ? disk_->index().openings() : 0});
  if (std::chrono::steady_clock::now() < next_scan_) std::erase_if(sweep->purges, needs_scan);
  if (sweep->purges.empty()) return;

  sweeping_ = true;
  bool scan = false;
  for (const Purge& purge : sweep->purges) {
    if (needs_scan(purge)) {
      scan = true;
    } else {
      sweep_object(hash(purge.value));
    }
  }
  if (scan) {
    next_scan_ = std::chrono::steady_clock::now() + kScanEvery;
    for (const ObjectPtr& object : catalog_.all()) apply_purges(object);
  }
  if (scan && disk_) {
    continue_sweep(sweep, 0);
  } else {
    finish_sweep(sweep);
  }
}

void Store::continue_sweep(const std::shared_ptr<Sweep>& sweep, ObjectId from) {
  if (closed_) return;
  const Index::Page page = disk_->index().page(from);
  for (const auto& [id, entry] : page.entries) {
    if (entry.record && purges_.judge(*entry.record) != Purges::Effect::keep) sweep_object(id);
  }
  if (!page.next) return finish_sweep(sweep);
  writer_.post([this, sweep, next = *page.next] { continue_sweep(sweep, next); });
}

/// Retires the purges behind the changes they queued, unless the index has missed any.
void Store::finish_sweep(const std::shared_ptr<Sweep>& sweep) {
  writer_.post([this, sweep] {
    sweeping_ = false;
    if (disk_) {
      Index& index = disk_->index();
      Index::Batch batch;
      for (const Purge& purge : sweep->purges) batch.erase_purge(purge);
      if (index.openings() != sweep->index_openings || !index.write(batch)) return;
    }
    purges_.retire(sweep->purges);
  });
}

void Store::sweep_object(ObjectId id) {
  const ObjectPtr object = fetch(id);
  if (!object) return;
  apply_purges(object);
  // Another thread may have applied the purge, and not yet have queued this.
  if (disk_) disk_->sync(object);
  sweep_alternatives(*object->record());
}

void Store::sweep_alternatives(const Record& directory) {
  for (const std::string& key : directory.alternatives) sweep_object(hash(key));
}

}  // namespace tessera::storage
