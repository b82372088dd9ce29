#include "server/cache/shared_fetch.hpp"

#include "server/cache/fetch.hpp"
#include "server/http/loops.hpp"

namespace tessera::server {
namespace {

constexpr std::chrono::seconds kBackOff{2};

Task<> refresh(std::unique_ptr<BackgroundRequest> background, Want want, storage::ObjectPtr stale,
               std::unique_ptr<Fetches::Lead> lead) {
  const auto found = co_await lead_fetch(background->transaction, want, std::move(stale),
                                         std::nullopt, lead.get());
  lead.reset();
  // Without a validator, only this transfer can supply the rest.
  if (!found || !found->fill || !found->object->record()->validator.empty()) co_return;
  for (storage::PartId chunk = 1; found->fill->reaches(chunk); ++chunk) {
    const auto bytes = co_await found->fill->read(chunk, 0);
    if (!bytes) break;
  }
}

}  // namespace

// A request that came after a purge must not wait for a fetch from before it.
//
// Nor does it wait for one that has passed another number of Tesseras. Two nodes that are each
// other's origin would else each hold the other's request, and neither would see the loop.
Fetches::Role join_fetch(const Transaction& transaction, const std::string& key) {
  storage::Store& store = transaction.store();
  const auto not_purged = [&](std::uint64_t began_at) {
    return !store.purger().purged_since(began_at, transaction.resource.key);
  };
  const std::size_t hops = count_hops(transaction.request.headers.view());
  const std::string flight = hops == 0 ? key : key + '\n' + std::to_string(hops);
  return transaction.cache.fetches.join(flight, store.purger().sequence(), not_purged);
}

Task<Step<Found>> lead_fetch(Transaction& transaction, const Want& want, storage::ObjectPtr stale,
                             std::optional<storage::Keep> keep, Fetches::Lead* lead) {
  const storage::Time asked_at = storage::now();
  auto found = co_await fetch(transaction, want, stale, keep);
  if (found && lead) lead->share(SharedAnswer{found->object, asked_at});
  if (const Failure* failure = detour_as<Failure>(found)) {
    if (stale) {
      stale->retry_origin_at = storage::now() + kBackOff;
      transaction.store().objects().retain(stale);
    }
    if (lead) lead->share(tl::unexpected(*failure));
  }
  co_return found;
}

void start_refresh(const Executor& executor, const Transaction& transaction, const Want& want,
                   const storage::ObjectPtr& stale) {
  Fetches::Role role = join_fetch(transaction, stale->key());
  if (!role.lead) return;
  spawn(executor, refresh(std::make_unique<BackgroundRequest>(transaction), want, stale,
                          std::move(role.lead)));
}

bool is_backing_off(const storage::Object& stale) {
  return storage::now() < stale.retry_origin_at.load();
}

}  // namespace tessera::server
