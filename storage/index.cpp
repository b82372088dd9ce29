#include "storage/index.hpp"

#include <rocksdb/db.h>
#include <rocksdb/filter_policy.h>
#include <rocksdb/slice_transform.h>
#include <rocksdb/table.h>

#include <cstring>

#include "storage/index_files.hpp"

namespace tessera::storage {
namespace {

constexpr char kBody = 'b';
constexpr char kNote = 'm';
constexpr char kObject = 'o';  ///< A record, followed by the locations of its parts.
constexpr char kPurge = 'x';
constexpr std::size_t kPageEntries = 512;
constexpr std::size_t kMostPartsAtOnce = 256;

/// A table's letter and an object's id.
constexpr std::size_t kPrefix = 9;

/// Big-endian, so that keys sort as their numbers do.
std::string key(char table, std::initializer_list<std::uint64_t> numbers = {}) {
  std::string bytes(1, table);
  for (const std::uint64_t number : numbers) {
    for (int shift = 56; shift >= 0; shift -= 8) bytes += static_cast<char>(number >> shift);
  }
  return bytes;
}

std::uint64_t last_number(std::string_view key) {
  std::uint64_t number = 0;
  for (const char byte : key) number = number << 8 | static_cast<std::uint8_t>(byte);
  return number;
}

/// Sorts after every key that begins with `prefix`.
std::string end_of(const std::string& prefix) { return prefix + std::string(9, '\xff'); }

void add_to(Index::Entry& entry, std::string_view key, std::string_view value) {
  if (key.size() == kPrefix) {
    entry.record = decode_record(value);
  } else {
    entry.parts.emplace_back(last_number(key), decode_location(value).value_or(Location{}));
  }
}

class SilentLogger : public rocksdb::Logger {
 public:
  using Logger::Logv;
  void Logv(const char* /*format*/, va_list /*arguments*/) override {}
};

/// RocksDB's defaults take over 100 MiB; here every size follows from the write buffer's.
rocksdb::Options options_for(std::uint64_t write_buffer) {
  rocksdb::Options options;
  options.write_buffer_size = write_buffer;
  options.max_total_wal_size = 2 * write_buffer;
  options.target_file_size_base = 2 * write_buffer;
  options.max_bytes_for_level_base = 2 * write_buffer;
  options.max_manifest_file_size = write_buffer / 2;
  options.level_compaction_dynamic_level_bytes = true;
  options.level0_file_num_compaction_trigger = 2;
  options.level0_slowdown_writes_trigger = 6;
  options.level0_stop_writes_trigger = 8;
  // Only compaction frees the space of evicted bodies, so writes may not run far ahead of it.
  options.hard_pending_compaction_bytes_limit = 64 * write_buffer;
  options.max_compaction_bytes = 32 * write_buffer;
  options.compaction_readahead_size = std::min<std::uint64_t>(write_buffer, 256UL * 1024);
  options.allow_fallocate = false;
  options.compression = rocksdb::kNoCompression;  // Bodies are nearly all of it.
  options.prefix_extractor.reset(rocksdb::NewCappedPrefixTransform(kPrefix));
  options.memtable_prefix_bloom_size_ratio = 0.01;
  // A reader that may not wait must neither open a table nor delete one.
  options.env = index_environment();
  options.max_open_files = -1;
  options.max_file_opening_threads = 4;
  options.avoid_unnecessary_blocking_io = true;
  options.info_log = std::make_shared<SilentLogger>();
  options.stats_dump_period_sec = 0;
  // Skipping any other damage could lose a purge and keep what it took.
  options.wal_recovery_mode = rocksdb::WALRecoveryMode::kTolerateCorruptedTailRecords;

  rocksdb::BlockBasedTableOptions table;
  table.filter_policy.reset(rocksdb::NewBloomFilterPolicy(10));
  table.checksum = rocksdb::kXXH3;
  table.no_block_cache = true;  // What is read again soon is in the memory tier.
  options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
  return options;
}

bool is_passing_shortage(const rocksdb::Status& status) {
  const std::string text = status.ToString();
  for (const int error : {ENOSPC, EDQUOT, EMFILE, ENFILE, ENOMEM}) {
    if (text.find(std::strerror(error)) != std::string::npos) return true;
  }
  return false;
}

}  // namespace

void Index::Batch::put_record(ObjectId id, const Record& record) {
  changes_.emplace_back(key(kObject, {id}), encode(record));
}

void Index::Batch::erase_record(ObjectId id) {
  changes_.emplace_back(key(kObject, {id}), std::nullopt);
}

void Index::Batch::put_location(ObjectId id, PartId part, const Location& location) {
  changes_.emplace_back(key(kObject, {id, part}), encode(location));
}

void Index::Batch::put_body(ObjectId id, PartId part, std::string bytes) {
  changes_.emplace_back(key(kBody, {id, part}), std::move(bytes));
}

void Index::Batch::erase_part(ObjectId id, PartId part, const Location& location) {
  changes_.emplace_back(key(kObject, {id, part}), std::nullopt);
  if (location.file != 0) return;
  changes_.emplace_back(key(kBody, {id, part}), std::nullopt);
  erased_bytes_ += location.bytes;
}

void Index::Batch::put_purge(const Purge& purge) {
  changes_.emplace_back(key(kPurge, {purge.sequence}), encode(purge));
}

void Index::Batch::erase_purge(const Purge& purge) {
  changes_.emplace_back(key(kPurge, {purge.sequence}), std::nullopt);
}

void Index::Batch::put_note(std::string_view name, std::string value) {
  changes_.emplace_back(key(kNote).append(name), std::move(value));
}

Index::Index(std::uint64_t write_buffer, Faults& faults)
    : write_buffer_(write_buffer), faults_(faults) {}

Index::~Index() {
  // A flush spares the next start from replaying the log, with the policy's snapshot in it. A
  // failure loses nothing.
  rocksdb::FlushOptions at_once;
  at_once.allow_write_stall = true;
  if (db_ && writable()) db_->Flush(at_once).PermitUncheckedError();
}

void Index::open(const std::filesystem::path& path, bool create) {
  const ExclusiveLock lock(mutex_);
  db_.reset();
  ++openings_;
  rocksdb::Options options = options_for(write_buffer_);
  options.create_if_missing = create;
  rocksdb::DB* opened = nullptr;
  const rocksdb::Status status = rocksdb::DB::Open(options, path, &opened);
  db_.reset(opened);
  state_ = State::writable;
  if (!succeeded(status) && !is_passing_shortage(status)) state_ = State::lost;
}

void Index::abandon() {
  const ExclusiveLock lock(mutex_);
  db_.reset();
  state_ = State::lost;
}

bool Index::succeeded(const rocksdb::Status& status) {
  if (status.ok()) return true;
  faults_.report(status.IsNoSpace() ? Fault::full : Fault::index, "index: " + status.ToString());
  if (status.IsCorruption() || status.IsPathNotFound()) {
    state_ = State::lost;
  } else {
    State expected = State::writable;
    state_.compare_exchange_strong(expected, State::interrupted);
  }
  return false;
}

bool Index::write(const Batch& batch, bool sync) {
  rocksdb::WriteBatch changes;
  for (const auto& [name, value] : batch.changes_) {
    if (!succeeded(value ? changes.Put(name, *value) : changes.Delete(name))) return false;
  }
  rocksdb::WriteOptions options;
  options.sync = sync;
  const SharedLock lock(mutex_);
  if (!writable() || !succeeded(db_->Write(options, &changes))) return false;
  // Deletions are too small to fill the write buffer, and free nothing until they leave it.
  erased_since_flush_ += batch.erased_bytes_;
  if (erased_since_flush_ < 4 * write_buffer_) return true;
  erased_since_flush_ = 0;
  return succeeded(db_->Flush({}));
}

/// False if the index is being opened and `wait` forbids waiting for that.
bool Index::lock_to_read(Wait wait) {
  if (wait != Wait::allowed) return mutex_.try_lock_shared();
  mutex_.lock_shared();
  return true;
}

std::optional<std::string> Index::get(const std::string& key, Wait wait) {
  if (!lock_to_read(wait)) return std::nullopt;
  const SharedLock lock(mutex_, std::adopt_lock);
  if (!db_ || state_ == State::lost) return std::nullopt;
  std::string value;
  const rocksdb::Status status = db_->Get(read_options(wait), key, &value);
  if (status.ok()) return value;
  if (!status.IsNotFound() && wait == Wait::allowed) succeeded(status);
  return std::nullopt;
}

bool Index::scan(const std::string& from, const std::string& until, const Visitor& visit,
                 Wait wait) {
  if (!lock_to_read(wait)) return false;
  const SharedLock lock(mutex_, std::adopt_lock);
  if (!db_ || state_ == State::lost) return false;
  const rocksdb::Slice bound(until);
  rocksdb::ReadOptions options = read_options(wait);
  options.iterate_upper_bound = &bound;
  // Within one object's keys, the filters rule out most tables.
  options.total_order_seek = from.size() != kPrefix || !until.starts_with(from);
  const std::unique_ptr<rocksdb::Iterator> entry(db_->NewIterator(options));
  entry->Seek(from);
  while (entry->Valid() && visit(entry->key().ToStringView(), entry->value().ToStringView())) {
    entry->Next();
  }
  return wait == Wait::allowed ? succeeded(entry->status()) : entry->status().ok();
}

std::optional<Location> Index::location(ObjectId id, PartId part) {
  const auto bytes = get(key(kObject, {id, part}));
  return bytes ? decode_location(*bytes) : std::nullopt;
}

std::optional<std::string> Index::body(ObjectId id, PartId part, Wait wait) {
  return get(key(kBody, {id, part}), wait);
}

std::optional<std::string> Index::note(std::string_view name) {
  return get(key(kNote).append(name));
}

std::vector<Purge> Index::purges() {
  std::vector<Purge> purges;
  scan(key(kPurge), end_of(key(kPurge)), [&](std::string_view, std::string_view value) {
    const auto purge = decode_purge(value);
    if (purge) purges.push_back(*purge);
    return purge || succeeded(rocksdb::Status::Corruption("a purge cannot be decoded"));
  });
  return purges;
}

bool Index::read_entry(ObjectId id, std::size_t limit, Wait wait, Entry& entry) {
  const std::string prefix = key(kObject, {id});
  const auto add = [&](std::string_view name, std::string_view value) {
    add_to(entry, name, value);
    return entry.parts.size() < limit;
  };
  return scan(prefix, end_of(prefix), add, wait);
}

Index::Entry Index::entry(ObjectId id, std::size_t limit) {
  Entry entry;
  read_entry(id, limit, Wait::allowed, entry);
  return entry;
}

std::optional<Index::Entry> Index::entry_at_once(ObjectId id) {
  Entry entry;
  const bool is_whole =
      read_entry(id, kMostPartsAtOnce, Wait::never, entry) && entry.parts.size() < kMostPartsAtOnce;
  return is_whole ? std::optional(std::move(entry)) : std::nullopt;
}

Index::Page Index::page(ObjectId from) {
  Page page;
  const auto add = [&](std::string_view name, std::string_view value) {
    const ObjectId id = last_number(name.substr(0, kPrefix));
    if (page.entries.empty() || page.entries.back().first != id) {
      if (page.entries.size() == kPageEntries) {
        page.next = id;
        return false;
      }
      page.entries.emplace_back(id, Entry());
    }
    add_to(page.entries.back().second, name, value);
    return true;
  };
  scan(key(kObject, {from}), key(kObject + 1), add);
  return page;
}

}  // namespace tessera::storage
