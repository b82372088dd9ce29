#pragma once

#include <deque>

#include "storage/disk.hpp"
#include "storage/index.hpp"
#include "storage/purges.hpp"
#include "storage/store_options.hpp"

namespace tessera::storage {

/// The disks and the one index that describes them, kept in service as they fail and return.
/// Any thread may call `all`, `find`, `healthy` and `index`; one thread does all else.
class DiskSet {
 public:
  /// Opens everything and resumes `purges`. Throws as `Store` does.
  DiskSet(const StoreOptions& options, Purges& purges, Faults& faults);

  [[nodiscard]] Index& index() { return index_; }
  [[nodiscard]] std::deque<Disk>& all() { return disks_; }
  [[nodiscard]] const std::deque<Disk>& all() const { return disks_; }
  [[nodiscard]] std::uint64_t healthy() const;

  /// Null for a disk that was lost.
  [[nodiscard]] Disk* find(std::uint64_t id);

  /// The disk with the index, if that is healthy.
  [[nodiscard]] Disk* home() const { return home_; }
  [[nodiscard]] Disk* roomiest();

  enum class Change : std::uint8_t {
    none,
    some_lost,  ///< A disk came or went, or writes to the index were missed.
    all_lost,   ///< The index is gone.
  };
  /// Notices what has failed, and mends what it can.
  [[nodiscard]] Change check();

  /// Sets each disk's capacity and gives their sum. Free space limits it once `used` is known.
  [[nodiscard]] std::uint64_t measure(bool used_is_known);

 private:
  void prepare_disks();
  void open_newest_index();
  void replace_index();
  bool put_index_in_service();
  bool check_disks();
  [[nodiscard]] std::uint64_t index_overhead(bool used_is_known) const;

  Purges& purges_;
  Faults& faults_;
  const StoreOptions::Layout layout_;
  const std::uint64_t write_buffer_;
  std::deque<Disk> disks_;
  Index index_;
  Disk* home_ = nullptr;
  std::uint64_t generation_ = 0;
  std::uint64_t epoch_ = 1;  ///< Counts the processes that have used the index.
};

}  // namespace tessera::storage
