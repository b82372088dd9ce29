#pragma once

#include <map>
#include <memory>

#include "policy/base/mutex.hpp"
#include "server/base/memo.hpp"
#include "server/http/caching.hpp"
#include "server/origin/origins.hpp"
#include "storage/store.hpp"

namespace tessera::server {

/// The origin's object is no longer the version being read.
inline const Failure kObjectChanged{502, "the object changed at the origin during the transfer",
                                    Failure::Kind::version_changed};

/// A body on its way from the origin, and where in the object it begins.
struct Transfer {
  std::unique_ptr<BodySource> body;
  std::uint64_t position = 0;
  std::optional<std::uint64_t> end;  ///< Exclusive; unknown for a chunked 200.
  std::optional<std::uint64_t> total;
};

/// Where a 200's or a 206's body lies, without the body. Nothing if its headers do not add up.
[[nodiscard]] std::optional<Transfer> locate_transfer(const Response& response);

/// Brings a run of one version's chunks from the origin into the store.
///
/// A fill belongs to no client. Readers on any loop stream from it as bytes arrive. It moves to
/// the next chunk only when a reader asks for that, which bounds its memory and its read-ahead,
/// and it ends at a chunk's end once no reader holds a lease. One that no other transfer could
/// complete runs on by itself, within bounds.
class Fill : public std::enable_shared_from_this<Fill> {
 public:
  struct Order {
    Upstream upstream;
    OriginRequest request;  ///< Without Range.
    storage::ObjectPtr object;
    storage::PartId first = 0;
    storage::PartId last = 0;
    storage::Keep keep;
    std::uint64_t client = 0;
    std::uint64_t viewer = 0;
    storage::PartId wanted = 0;    ///< Where reading begins, if that is after `first`.
    std::uint64_t runs_on_to = 0;  ///< The byte up to which it needs no reader.
  };

  /// Keeps a fill going.
  using Lease = std::shared_ptr<Fill>;

  /// What a reader finds: bytes, or that the fill has moved on or the body has ended.
  struct Bytes {
    storage::Slice slice;
    bool passed = false;
  };

  Fill(storage::Store& store, Origins& origins, Order order, Transfer transfer);

  /// Whether the fill has `chunk` now or will have it soon.
  [[nodiscard]] bool reaches(storage::PartId chunk) const;
  /// Whether a `read` would find bytes at once.
  [[nodiscard]] bool has(storage::PartId chunk, std::uint64_t offset) const;
  /// Null unless the fill `reaches` it.
  [[nodiscard]] Lease lease(storage::PartId chunk);
  /// Whether another transfer could supply the rest of the version.
  [[nodiscard]] bool resumable() const { return resumable_; }

  /// Waits until the origin has answered with this version.
  [[nodiscard]] Task<Result<>> confirmed();

  /// Waits for some bytes of `chunk` from `offset`.
  [[nodiscard]] Task<Result<Bytes>> read(storage::PartId chunk, std::uint64_t offset);

  /// Lets a fill that runs on by itself leave its readers behind, and waits a moment for its end.
  [[nodiscard]] Task<> hurry();

  /// Notes the URL in `overruns` if it runs on as far or as long as it may, and so in vain.
  [[nodiscard]] Task<> run(Memo<bool>& overruns);

 private:
  [[nodiscard]] bool reaches_locked(storage::PartId chunk) const REQUIRES(mutex_);
  [[nodiscard]] bool has_locked(storage::PartId chunk, std::uint64_t offset) const REQUIRES(mutex_);
  Task<Result<>> fill_chunks();
  Task<Result<>> fill_chunk(storage::PartId index, storage::Body& body);
  Task<Result<>> receive(std::uint64_t position, std::span<char> room);
  Task<Result<>> reopen(std::uint64_t position);
  void limit_version(const Fetched& fetched);
  Task<> store(storage::PartId index, std::shared_ptr<const storage::Body> body);
  Task<bool> wanted(storage::PartId index);
  /// If so, it has ended.
  [[nodiscard]] bool has_run_on_too_long();
  [[nodiscard]] bool may_run_on(storage::PartId index) const REQUIRES(mutex_);
  void end_lease();
  void end_write();

  storage::Store& store_;
  Origins& origins_;
  Order order_;
  std::shared_ptr<const storage::Record> record_;
  const bool resumable_;
  Transfer transfer_;
  std::string_view received_;  ///< Read from the transfer, and not yet in a chunk.
  std::optional<std::uint64_t> reopened_at_;
  Signal changed_;

  mutable Mutex mutex_;
  storage::PartId current_ GUARDED_BY(mutex_);
  storage::PartId wanted_ GUARDED_BY(mutex_);
  std::shared_ptr<const storage::Body> body_ GUARDED_BY(mutex_);  ///< Of the current chunk.
  unsigned leases_ GUARDED_BY(mutex_) = 0;
  std::chrono::steady_clock::time_point left_alone_at_ GUARDED_BY(mutex_);
  bool has_overrun_ GUARDED_BY(mutex_) = false;
  unsigned hurriers_ GUARDED_BY(mutex_) = 0;
  unsigned writes_pending_ GUARDED_BY(mutex_) = 0;
  bool confirmed_ GUARDED_BY(mutex_) = false;
  bool ended_ GUARDED_BY(mutex_) = false;
  std::optional<Failure> failure_ GUARDED_BY(mutex_);
};

/// The fills under way. Thread-safe.
class Fills {
 public:
  Fills(storage::Store& store, Origins& origins) : store_(store), origins_(origins) {}

  /// A fill of `object` that reaches `chunk`, or null.
  [[nodiscard]] Fill::Lease join(const storage::Object& object, storage::PartId chunk);

  /// Starts a fill on `executor`. With no `transfer` it joins one that will do instead, if it can.
  [[nodiscard]] Fill::Lease start(const Executor& executor, Fill::Order order,
                                  Transfer transfer = {});

  /// Whether a fill for the URL `key` has lately run on in vain.
  [[nodiscard]] bool has_overrun(std::string_view key) const {
    return overruns_.recall(key).has_value();
  }

 private:
  using Table = std::multimap<std::uint64_t, std::weak_ptr<Fill>>;
  Fill::Lease join_locked(const storage::Object& object, storage::PartId chunk) REQUIRES(mutex_);
  Task<> run(std::shared_ptr<Fill> fill, Table::iterator entry);

  storage::Store& store_;
  Origins& origins_;
  Memo<bool> overruns_{std::chrono::hours(1)};
  Mutex mutex_;
  Table by_version_ GUARDED_BY(mutex_);
};

}  // namespace tessera::server
