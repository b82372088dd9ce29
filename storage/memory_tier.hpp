#pragma once

#include <memory>
#include <span>
#include <unordered_map>

#include "policy/base/mutex.hpp"
#include "policy/placement/pinning.hpp"
#include "storage/object.hpp"
#include "storage/stats.hpp"

namespace tessera::storage {

/// One part that a client was sent.
struct Hit {
  Time time;
  ObjectId object = 0;
  policy::Chunk chunk;
  std::uint64_t client = 0;
  policy::PlayPosition play;
  std::uint64_t viewer = 0;  ///< Tells apart the players of one client.

  [[nodiscard]] policy::Request request() const {
    return {time.time_since_epoch(), object, {&chunk, 1}, client, play};
  }
};

/// Keeps bodies, and the objects they belong to, in memory within a budget. Thread-safe.
class MemoryTier {
 public:
  MemoryTier(std::string_view policy_name, std::uint64_t capacity);

  /// Offers a part to the policy. `body` is null for `kRecordPart`.
  void offer(const ObjectPtr& object, PartId id, const std::shared_ptr<const Body>& body,
             const std::string& description, std::uint64_t viewer = 0);

  void record(std::span<const Hit> hits);
  void remove(const ObjectPtr& object);
  void remove(const ObjectPtr& object, PartId id);

  /// Calls `use` with the policy, under the lock. It must not evict.
  auto with_policy(auto use) const {
    const Lock lock(mutex_);
    return use(*policy_);
  }

  [[nodiscard]] TierStats stats() const;

  /// The capacity of the bodies held here.
  [[nodiscard]] std::uint64_t body_bytes() const { return body_bytes_; }

 private:
  struct Resident {
    ObjectPtr object;
    std::size_t entries = 0;
  };

  void remove_locked(ObjectId id) REQUIRES(mutex_);
  void release(policy::ChunkId id) REQUIRES(mutex_);

  const std::uint64_t capacity_;
  mutable Mutex mutex_;
  std::unique_ptr<policy::Pinning> policy_ GUARDED_BY(mutex_);
  std::unordered_map<ObjectId, Resident> residents_ GUARDED_BY(mutex_);
  std::uint64_t evictions_ GUARDED_BY(mutex_) = 0;
  std::atomic<std::uint64_t> body_bytes_ = 0;
};

}  // namespace tessera::storage
