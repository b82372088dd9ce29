#pragma once

#include "policy/core/chunk_cache.hpp"

namespace tessera::policy {

/// A policy that evicts the chunk of lowest rank, and of equals the least recently used.
class RankedCache : public ChunkCache {
 public:
  using ChunkCache::ChunkCache;

 protected:
  /// Must not change as time passes.
  [[nodiscard]] virtual double rank(Slot slot) const = 0;
  /// What `known` becomes with one more request.
  [[nodiscard]] virtual Popularity after_request(const Popularity& known, Seconds now) const {
    return {now, known.value};
  }

  void enqueue(Slot slot) override { heap_.set(slot, rank(slot)); }
  void touch(Slot slot, Seconds now) override {
    popularity(slot) = after_request(popularity(slot), now);
    heap_.set(slot, rank(slot));
  }
  void rerank() override {
    for (const Slot slot : heap_.slots()) heap_.set(slot, rank(slot));
  }
  [[nodiscard]] double filed_rank(Slot slot) const { return heap_.rank(slot); }
  Slot front() const final { return heap_.lowest(); }
  void dequeue(Slot slot) final { heap_.remove(slot); }
  void requeue(Slot slot) final { heap_.put_back(slot); }

 private:
  SlotHeap heap_;
};

}  // namespace tessera::policy
