#include "server/cache/assumed_lifetime.hpp"

#include "server/cache/directory.hpp"
#include "server/http/lifetime.hpp"

namespace tessera::server {
namespace {

constexpr std::chrono::seconds kVainCheckInterval{1};
constexpr unsigned kVainChecksAtOnce = 2;

void expire_if_assumed(storage::Store& store, const config::Route& route,
                       const storage::ObjectPtr& object) {
  if (!is_lifetime_assumed(route, HeaderView(object->record()->headers))) return;
  store.update(object, [](storage::Record& record) {
    record.freshness = {.born_at = record.freshness.born_at};
  });
}

/// Nothing if the resource's allowance is spent.
std::optional<TokenBucket> allowance_after_check(const Transaction& transaction) {
  auto left =
      transaction.shared.growth_checks.recall(transaction.resource.key).value_or(TokenBucket());
  const bool allowed =
      left.take(std::chrono::steady_clock::now(), kVainCheckInterval, kVainChecksAtOnce);
  return allowed ? std::optional(left) : std::nullopt;
}

}  // namespace

Task<> end_assumed_lifetime(Shared& shared, const Resource& resource) {
  // This before the look, and a fetch's insertion before its check: one of them sees the other.
  shared.completed_at.remember(resource.key, storage::RequestTime::clock::now());
  storage::Store& store = shared.services.store;
  const auto responses = co_await load_responses(store, resource.key);
  for (const storage::ObjectPtr& object : responses) {
    expire_if_assumed(store, *resource.route, object);
  }
}

void end_assumed_lifetime_if_overtaken(const Transaction& transaction,
                                       const storage::ObjectPtr& object, storage::RequestTime asked) {
  if (transaction.shared.completed_at.recall(transaction.resource.key) > asked) {
    expire_if_assumed(transaction.store(), transaction.route(), object);
  }
}

bool may_have_grown(const Transaction& transaction, const Want& want,
                    const storage::Record& record) {
  return want.least_length > record.length.value_or(UINT64_MAX) && record.status == 200 &&
         is_lifetime_assumed(transaction.route(), HeaderView(record.headers));
}

bool may_check_growth(const Transaction& transaction) {
  return allowance_after_check(transaction).has_value();
}

void note_vain_growth_check(const Transaction& transaction) {
  if (const auto left = allowance_after_check(transaction)) {
    transaction.shared.growth_checks.remember(transaction.resource.key, *left);
  }
}

}  // namespace tessera::server
