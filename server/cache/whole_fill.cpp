#include "server/cache/whole_fill.hpp"

#include "server/cache/decide.hpp"

namespace tessera::server {

std::uint64_t whole_fill_bound(const Transaction& transaction, const storage::Record& record) {
  if (record.status != 200 || (record.length && !record.validator.empty())) return 0;
  const storage::Store& store = transaction.store();
  const std::uint64_t capacity =
      store.disk_capacity() > 0 ? store.disk_capacity() : store.memory_capacity();
  const std::uint64_t bound = std::min(transaction.route().max_whole_fill, capacity / 2);
  return record.length > bound || transaction.cache.fills.has_overrun(record.url()) ? 0 : bound;
}

bool is_admitted(const Transaction& transaction, storage::Keep keep) {
  return transaction.store().disk_capacity() > 0 ? keep.disk : keep.memory;
}

std::optional<storage::Keep> tiers_for_whole(Transaction& transaction,
                                             const storage::Record& record) {
  const storage::Keep keep =
      choose_tiers(transaction, record.key, expected_read({}, record.chunk_size, record.length));
  return is_admitted(transaction, keep) ? std::optional(keep) : std::nullopt;
}

Task<> await_length(const Transaction& transaction, const Found& found) {
  constexpr storage::PartId kFarAhead = UINT32_MAX;
  const Fill::Lease fill =
      found.fill ? found.fill : transaction.cache.fills.join(*found.object, kFarAhead);
  if (fill) co_await fill->hurry();
}

}  // namespace tessera::server
