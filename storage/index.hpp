#pragma once

#include <filesystem>
#include <functional>
#include <memory>

#include "policy/base/mutex.hpp"
#include "storage/faults.hpp"
#include "storage/file.hpp"
#include "storage/record.hpp"

namespace rocksdb {
class DB;
class Status;
}  // namespace rocksdb

namespace tessera::storage {

/// The RocksDB of records, locations, small bodies, purges and notes. Thread-safe; calls block.
///
/// A read that fails gives nothing. After any failure, writes are refused until it is opened
/// again, so nothing is ever changed on the strength of a failed read.
class Index {
 public:
  enum class State : std::uint8_t {
    writable,
    interrupted,  ///< By something that may pass, such as a full disk. It can still be read.
    lost,
  };
  using Parts = std::vector<std::pair<PartId, Location>>;

  /// Changes that are made together or not at all.
  class Batch {
   public:
    void put_record(ObjectId id, const Record& record);
    void erase_record(ObjectId id);
    void put_location(ObjectId id, PartId part, const Location& location);
    void put_body(ObjectId id, PartId part, std::string bytes);
    void erase_part(ObjectId id, PartId part, const Location& location);
    void put_purge(const Purge& purge);
    void erase_purge(const Purge& purge);
    void put_note(std::string_view name, std::string value);

   private:
    friend class Index;
    std::vector<std::pair<std::string, std::optional<std::string>>> changes_;
    std::uint64_t erased_bytes_ = 0;
  };

  Index(std::uint64_t write_buffer, Faults& faults);
  ~Index();

  /// Closes what was open. `state` tells the outcome.
  void open(const std::filesystem::path& path, bool create);

  /// Closes it as `lost`.
  void abandon();

  [[nodiscard]] State state() const { return state_; }
  [[nodiscard]] bool writable() const { return state_ == State::writable; }

  /// While this stays the same and the index is writable, no operation has failed.
  [[nodiscard]] std::uint64_t openings() const { return openings_; }

  /// A failure shows in `state` too.
  bool write(const Batch& batch, bool sync = false);

  [[nodiscard]] std::optional<Location> location(ObjectId id, PartId part);
  [[nodiscard]] std::optional<std::string> body(ObjectId id, PartId part, Wait wait);
  [[nodiscard]] std::optional<std::string> note(std::string_view name);
  [[nodiscard]] std::vector<Purge> purges();

  /// What it holds of one object. An undecodable location has version 0, which no object has.
  struct Entry {
    std::optional<Record> record;
    Parts parts;
  };
  /// What the index holds of an object, with at most `limit` of its parts.
  [[nodiscard]] Entry entry(ObjectId id, std::size_t limit = SIZE_MAX);
  /// What the index holds of an object; nothing if that needs a disk, or the parts are many.
  [[nodiscard]] std::optional<Entry> entry_at_once(ObjectId id);

  struct Page {
    std::vector<std::pair<ObjectId, Entry>> entries;
    std::optional<ObjectId> next;
  };
  /// The next few entries, in order of id.
  [[nodiscard]] Page page(ObjectId from);

 private:
  /// Takes a key and its value, and says whether to go on.
  using Visitor = std::function<bool(std::string_view, std::string_view)>;

  std::optional<std::string> get(const std::string& key, Wait wait = Wait::allowed);
  // `scan` and `read_entry` are false on failure.
  bool scan(const std::string& from, const std::string& until, const Visitor& visit,
            Wait wait = Wait::allowed);
  bool read_entry(ObjectId id, std::size_t limit, Wait wait, Entry& entry);
  [[nodiscard]] bool lock_to_read(Wait wait) TRY_ACQUIRE_SHARED(mutex_);
  bool succeeded(const rocksdb::Status& status);

  const std::uint64_t write_buffer_;
  Faults& faults_;
  SharedMutex mutex_;  ///< Exclusive only to open and close.
  std::unique_ptr<rocksdb::DB> db_ GUARDED_BY(mutex_);
  std::atomic<State> state_ = State::lost;
  std::atomic<std::uint64_t> openings_ = 0;
  std::atomic<std::uint64_t> erased_since_flush_ = 0;
};

}  // namespace tessera::storage
