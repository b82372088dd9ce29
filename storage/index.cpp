#include "storage/index.hpp"

#include <rocksdb/db.h>
#include <rocksdb/filter_policy.h>
#include <rocksdb/table.h>

#include <cstring>
#include <mutex>

namespace tessera::storage {
namespace {

constexpr char kBody = 'b';
constexpr char kNote = 'm';
constexpr char kLocation = 'p';
constexpr char kRecord = 'r';
constexpr char kPurge = 'x';
constexpr std::size_t kPageRecords = 512;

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
  options.allow_fallocate = false;
  options.max_open_files = 128;
  options.info_log = std::make_shared<SilentLogger>();
  options.stats_dump_period_sec = 0;
  // Skipping any other damage could lose a purge and keep what it took.
  options.wal_recovery_mode = rocksdb::WALRecoveryMode::kTolerateCorruptedTailRecords;

  rocksdb::BlockBasedTableOptions table;
  table.filter_policy.reset(rocksdb::NewBloomFilterPolicy(10));
  table.checksum = rocksdb::kXXH3;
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
  changes_.emplace_back(key(kRecord, {id}), encode(record));
}

void Index::Batch::erase_record(ObjectId id) {
  changes_.emplace_back(key(kRecord, {id}), std::nullopt);
}

void Index::Batch::put_location(ObjectId id, PartId part, const Location& location) {
  changes_.emplace_back(key(kLocation, {id, part}), encode(location));
}

void Index::Batch::put_body(ObjectId id, PartId part, std::string bytes) {
  changes_.emplace_back(key(kBody, {id, part}), std::move(bytes));
}

void Index::Batch::erase_part(ObjectId id, PartId part, const Location& location) {
  changes_.emplace_back(key(kLocation, {id, part}), std::nullopt);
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

Index::~Index() = default;

void Index::open(const std::filesystem::path& path, bool create) {
  const std::lock_guard lock(mutex_);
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
  const std::lock_guard lock(mutex_);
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
  const std::shared_lock lock(mutex_);
  if (!writable() || !succeeded(db_->Write(options, &changes))) return false;
  // Deletions are too small to fill the write buffer, and free nothing until they leave it.
  erased_since_flush_ += batch.erased_bytes_;
  if (erased_since_flush_ < 4 * write_buffer_) return true;
  erased_since_flush_ = 0;
  return succeeded(db_->Flush({}));
}

std::optional<std::string> Index::get(const std::string& key) {
  const std::shared_lock lock(mutex_);
  if (!db_ || state_ == State::lost) return std::nullopt;
  std::string value;
  const rocksdb::Status status = db_->Get({}, key, &value);
  if (status.IsNotFound() || !succeeded(status)) return std::nullopt;
  return value;
}

void Index::scan(const std::string& from, const std::string& until, const Visitor& visit) {
  const std::shared_lock lock(mutex_);
  if (!db_ || state_ == State::lost) return;
  const rocksdb::Slice bound(until);
  rocksdb::ReadOptions options;
  options.iterate_upper_bound = &bound;
  const std::unique_ptr<rocksdb::Iterator> entry(db_->NewIterator(options));
  entry->Seek(from);
  while (entry->Valid() && visit(entry->key().ToStringView(), entry->value().ToStringView())) {
    entry->Next();
  }
  succeeded(entry->status());
}

std::optional<Record> Index::record(ObjectId id) {
  const auto bytes = get(key(kRecord, {id}));
  return bytes ? decode_record(*bytes) : std::nullopt;
}

std::optional<Location> Index::location(ObjectId id, PartId part) {
  const auto bytes = get(key(kLocation, {id, part}));
  return bytes ? decode_location(*bytes) : std::nullopt;
}

std::optional<std::string> Index::body(ObjectId id, PartId part) {
  return get(key(kBody, {id, part}));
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

Index::Parts Index::parts(ObjectId id, std::size_t limit) {
  Parts parts;
  const std::string prefix = key(kLocation, {id});
  scan(prefix, end_of(prefix), [&](std::string_view name, std::string_view value) {
    parts.emplace_back(last_number(name), decode_location(value).value_or(Location{}));
    return parts.size() < limit;
  });
  return parts;
}

Index::Page Index::page(ObjectId from) {
  Page page;
  const auto add = [&](std::string_view name, std::string_view value) {
    if (page.records.size() == kPageRecords) {
      page.next = last_number(name);
      return false;
    }
    page.records.emplace_back(last_number(name), decode_record(value).value_or(Record{}));
    return true;
  };
  scan(key(kRecord, {from}), end_of(key(kRecord)), add);
  return page;
}

}  // namespace tessera::storage
