#include "server/cache/lookup.hpp"

#include <boost/asio/this_coro.hpp>

#include "server/cache/assumed_lifetime.hpp"
#include "server/cache/decide.hpp"
#include "server/cache/directory.hpp"
#include "server/cache/fetch.hpp"
#include "server/http/caching.hpp"
#include "server/http/loops.hpp"
#include "server/telemetry/metrics.hpp"

namespace tessera::server {
namespace {

using Fetches = decltype(Shared::fetches);

/// How long a stale object is served without asking an origin that has just failed for it.
constexpr std::chrono::seconds kBackOff{2};

/// How many checks of a file's growth by others a request waits for.
constexpr int kMostChecksAwaited = 3;

/// A request that came after a purge must not wait for a fetch from before it.
///
/// Nor does it wait for one that has passed another number of Tesseras. Two nodes that are each
/// other's origin would else each hold the other's request, and neither would see the loop.
Fetches::Role join_fetch(const Transaction& transaction, const std::string& key) {
  storage::Store& store = transaction.store();
  const auto not_purged = [&](std::uint64_t began_at) {
    return !store.purged_since(std::make_shared<const std::uint64_t>(began_at),
                               transaction.resource.key);
  };
  const std::size_t hops = count_hops(transaction.request.headers.view());
  const std::string flight = hops == 0 ? key : key + '\n' + std::to_string(hops);
  return transaction.shared.fetches.join(flight, *store.purge_snapshot(), not_purged);
}

Task<std::optional<Result<storage::ObjectPtr>>> follow(Transaction& transaction,
                                                       Fetches::Flight& flight) {
  if (!std::exchange(transaction.collapsed, true))
    metrics::count(metrics::Counter::collapsed_requests);
  return flight.result();
}

/// Fetches, and tells the followers and the stale object how it went.
Task<Result<Answer>> lead_fetch(Transaction& transaction, const Want& want,
                                storage::ObjectPtr stale, std::optional<storage::Keep> keep,
                                std::unique_ptr<Fetches::Lead> lead) {
  auto answer = co_await fetch(transaction, want, stale, keep);
  if (!answer && stale) stale->retry_origin_at = storage::now() + kBackOff;
  if (!answer && lead) lead->share(tl::unexpected(answer.error()));
  const auto* found = answer ? std::get_if<Found>(&*answer) : nullptr;
  if (found && lead) lead->share(found->object);
  co_return answer;
}

Task<> refresh(Shared& shared, GenerationPtr generation, Request request, Resource resource,
               Want want, storage::ObjectPtr stale, std::unique_ptr<Fetches::Lead> lead) {
  request.method = "GET";
  resource.redirected = true;  // There is no client to send elsewhere.
  Transaction transaction{shared, std::move(generation), request, std::move(resource)};
  auto answer =
      co_await lead_fetch(transaction, want, std::move(stale), std::nullopt, std::move(lead));
  // Without a validator, only this transfer can supply the rest.
  const auto* found = answer ? std::get_if<Found>(&*answer) : nullptr;
  if (!found || !found->fill || !found->object->record()->validator.empty()) co_return;
  for (storage::PartId chunk = 1; found->fill->reaches(chunk); ++chunk) {
    const auto bytes = co_await found->fill->read(chunk, 0);
    if (!bytes) break;
  }
}

bool backing_off(const storage::Object& object) {
  return storage::now() < object.retry_origin_at.load();
}

bool has_own_terms(HeaderView request) {
  return request.has("Range") || request.has("If-None-Match") || request.has("If-Modified-Since");
}

Result<Answer> serve_stored(Transaction& transaction, storage::ObjectPtr object, Outcome outcome) {
  transaction.report.outcome = outcome;
  return Found{std::move(object)};
}

Result<Answer> stale_or(Transaction& transaction, const storage::ObjectPtr& stale,
                        const Failure& failure) {
  // Looking it up applies any purge that came while the origin was awaited.
  if (!stale || transaction.store().find(stale->key()) != stale) return tl::unexpected(failure);
  const storage::Freshness freshness = stale->record()->freshness;
  if (usable_on_error(freshness, storage::now())) {
    return serve_stored(transaction, stale, Outcome::stale);
  }
  return fail(freshness.must_revalidate ? 504 : failure.status, failure.message);
}

/// Asks the origin whether `stored` has grown, if the allowance has room.
Task<Result<Answer>> check_growth(Transaction& transaction, const Want& want,
                                  storage::ObjectPtr stored, std::unique_ptr<Fetches::Lead> lead) {
  if (!may_check_growth(transaction)) co_return serve_stored(transaction, stored, Outcome::hit);
  transaction.forward_reason = "stale";
  auto answer = co_await fetch(transaction, want, stored, std::nullopt);
  const auto* found = answer ? std::get_if<Found>(&*answer) : nullptr;
  if (found) lead->share(found->object);
  if (!answer || (found && may_have_grown(transaction, want, *found->object->record()))) {
    note_vain_growth_check(transaction);
  }
  co_return answer ? std::move(answer) : stale_or(transaction, stored, answer.error());
}

}  // namespace

storage::ObjectPtr look_up_fresh(Transaction& transaction, const Want& want) {
  auto object = find_resident(transaction);
  if (!object) return nullptr;
  const auto client = client_directives(transaction.route(), transaction.request.headers.view());
  const auto record = object->record();
  if (client.no_store || reuse(record->freshness, client, storage::now()) != Reuse::fresh ||
      may_have_grown(transaction, want, *record)) {
    return nullptr;
  }
  transaction.report.outcome = Outcome::hit;
  return object;
}

Task<Result<Answer>> look_up(Transaction& transaction, const Want& want) {
  const HeaderView headers = transaction.request.headers.view();

  const ClientDirectives client = client_directives(transaction.route(), headers);
  if (client.no_store) co_return Uncached();

  std::optional<std::string> awaited_key;
  storage::ObjectPtr fetched_by_leader;
  bool looked_again = false;
  bool followed_twice = false;
  int checks_awaited = 0;
  std::optional<Result<storage::ObjectPtr>> checked;  // Keeps what a check found alive.
  while (true) {
    const Held held = co_await find_held(transaction);
    const std::string& key = held.key.empty() ? transaction.resource.key : held.key;
    if (held.object) {
      const storage::Freshness freshness = held.object->record()->freshness;
      const Reuse verdict = reuse(freshness, client, storage::now());
      if (verdict != Reuse::must_validate && !client.only_if_cached &&
          checks_awaited < kMostChecksAwaited &&
          may_have_grown(transaction, want, *held.object->record()) &&
          may_check_growth(transaction)) {
        auto role = join_fetch(transaction, key);
        if (role.lead && !held.object->dropped()) {
          co_return co_await check_growth(transaction, want, held.object, std::move(role.lead));
        }
        ++checks_awaited;
        if (role.follow) checked = co_await follow(transaction, *role.follow);
        continue;
      }
      if (verdict == Reuse::fresh) {
        const bool is_new =
            held.object == fetched_by_leader && transaction.forward_reason != "stale";
        co_return serve_stored(transaction, held.object, is_new ? Outcome::miss : Outcome::hit);
      }
      if (verdict == Reuse::stale_while_revalidate && !backing_off(*held.object)) {
        const Executor executor = co_await boost::asio::this_coro::executor;
        if (auto role = join_fetch(transaction, key); role.lead) {
          spawn(executor, refresh(transaction.shared, transaction.generation, transaction.request,
                                  transaction.resource, want, held.object, std::move(role.lead)));
        }
      }
      if (verdict != Reuse::must_validate ||
          (backing_off(*held.object) && usable_on_error(freshness, storage::now()))) {
        co_return serve_stored(transaction, held.object, Outcome::stale);
      }
    }
    if (client.only_if_cached) co_return fail(504, "not cached, and only-if-cached was asked");
    transaction.forward_reason = held.object ? "stale" : held.directory ? "vary-miss" : "uri-miss";

    const bool uncacheable =
        !held.object && transaction.shared.uncacheable.recall(transaction.resource.key);
    const bool only_head = transaction.is_head() && !want.for_transform;
    if (!held.object && (only_head || (uncacheable && has_own_terms(headers)))) {
      if (only_head) transaction.report.outcome = Outcome::miss;
      co_return Uncached();
    }

    Fetches::Role role;
    if (!uncacheable && !only_head && !client.no_cache && awaited_key != key) {
      role = join_fetch(transaction, key);
    }
    if (role.follow) {
      const auto result = co_await follow(transaction, *role.follow);
      if (result && !*result) co_return stale_or(transaction, held.object, result->error());
      if (result) fetched_by_leader = **result;
      // What a purge overtook is no answer, and the followers need a new leader.
      const bool overtaken = fetched_by_leader && fetched_by_leader->dropped();
      if (!overtaken || std::exchange(followed_twice, true)) awaited_key = key;
      continue;
    }
    // The flight before this one may have landed since the look above.
    if (role.lead && transaction.store().find(key) != held.object &&
        !std::exchange(looked_again, true)) {
      continue;
    }
    transaction.collapsed = false;

    std::optional<storage::Keep> keep;
    if (!held.object && out_of_buffers(transaction)) co_return Uncached();
    if (!held.object && !uncacheable && may_redirect(transaction, want, std::nullopt)) {
      const std::uint64_t chunk_size = transaction.settings().storage.chunk;
      Verdict verdict = decide(transaction, key, demand_of(want, chunk_size, std::nullopt), true);
      if (auto* redirected = std::get_if<Redirected>(&verdict)) co_return *redirected;
      keep = std::get<storage::Keep>(verdict);
    }
    auto answer = co_await lead_fetch(transaction, want, held.object, keep, std::move(role.lead));
    if (!answer) co_return stale_or(transaction, held.object, answer.error());
    co_return answer;
  }
}

}  // namespace tessera::server
