#pragma once

#include <memory>
#include <mutex>
#include <span>
#include <unordered_map>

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

  [[nodiscard]] policy::Request request() const {
    return {time.time_since_epoch(), object, {&chunk, 1}, client};
  }
};

/// Keeps bodies, and the objects they belong to, in memory within a budget. Thread-safe.
class MemoryTier {
 public:
  /// Stands for an object's record alone, so that one served from disk needs no index read.
  static constexpr PartId kRecord = kFirstVariant - 1;

  MemoryTier(std::string_view policy_name, std::uint64_t capacity);

  /// Offers a part to the policy. `body` is null for `kRecord`.
  void offer(const ObjectPtr& object, PartId id, const std::shared_ptr<const Body>& body,
             const std::string& description);

  void record(std::span<const Hit> hits);
  void remove(const ObjectPtr& object);
  void remove(const ObjectPtr& object, PartId id);

  /// Calls `use` with the policy, under the lock. It must not evict.
  auto with_policy(auto use) const {
    const std::lock_guard lock(mutex_);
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

  void remove_locked(ObjectId id);
  void release(policy::ChunkId id);

  const std::uint64_t capacity_;
  mutable std::mutex mutex_;
  std::unique_ptr<policy::Pinning> policy_;
  std::unordered_map<ObjectId, Resident> residents_;
  std::uint64_t evictions_ = 0;
  std::atomic<std::uint64_t> body_bytes_ = 0;
};

}  // namespace tessera::storage
