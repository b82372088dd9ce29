#pragma once

#include <optional>

#include "policy/core/slots.hpp"

namespace tessera::policy {

/// What a policy knows of the demand for one chunk.
struct Popularity {
  Seconds last{};    ///< The latest request.
  double value = 0;  ///< The policy's own: a count, a gap, a mark.
};

/// The popularity of chunks that are not held, from the least recently noted.
class History {
 public:
  [[nodiscard]] std::optional<Popularity> find(ChunkId id) const {
    const Slot slot = index_.find(id);
    if (slot == kNoSlot) return std::nullopt;
    return entries_[slot];
  }

  void put(ChunkId id, Popularity popularity) {
    Slot slot = index_.find(id);
    if (slot == kNoSlot) {
      slot = index_.add(id);
    } else {
      order_.remove(slot);
    }
    order_.push_newest(slot);
    grow_to(entries_, slot) = popularity;
  }

  std::optional<Popularity> take(ChunkId id) {
    const Slot slot = index_.find(id);
    if (slot == kNoSlot) return std::nullopt;
    return remove(slot);
  }

  /// Must not be empty.
  Popularity take_oldest() { return remove(order_.oldest()); }

  [[nodiscard]] std::size_t size() const { return index_.size(); }

  template <typename Visit>
  void for_each(Visit visit) const {
    for (Slot slot = order_.oldest(); slot != kNoSlot; slot = order_.newer(slot)) {
      visit(index_.id(slot), entries_[slot]);
    }
  }

 private:
  Popularity remove(Slot slot) {
    order_.remove(slot);
    index_.remove(slot);
    return entries_[slot];
  }

  SlotIndex index_;
  SlotList order_;
  std::vector<Popularity> entries_;
};

}  // namespace tessera::policy
