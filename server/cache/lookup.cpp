#include "server/cache/lookup.hpp"

#include <boost/asio/this_coro.hpp>

#include "server/cache/assumed_lifetime.hpp"
#include "server/cache/decide.hpp"
#include "server/cache/directory.hpp"
#include "server/cache/fetch.hpp"
#include "server/cache/shared_fetch.hpp"
#include "server/http/caching.hpp"

namespace tessera::server {
namespace {

/// How many checks of a file's growth by other requests one request waits for.
constexpr int kMostChecksFollowed = 3;

/// What the stored response is good for.
enum class Use : std::uint8_t {
  serve_fresh,
  serve_stale,
  serve_stale_and_refresh,
  check_growth,  ///< It is usable, but shorter than the client expects.
  none,          ///< There is none, or the origin must confirm it.
};

/// Whether the client's own range or conditions would get a shorter answer than the cache's
/// request.
bool has_own_terms(HeaderView request) {
  return request.has("Range") || request.has("If-None-Match") || request.has("If-Modified-Since");
}

/// One request's search. A step that has waited for another request ends in `Restart`, and the
/// search then looks at the store again.
class LookUp {
 public:
  LookUp(Transaction& transaction, const Want& want)
      : transaction_(transaction),
        want_(want),
        client_(client_directives(transaction.route(), transaction.request.headers.view())) {}

  Task<Step<Found>> run() {
    if (client_.bypass != Reason::none) co_return detour(Pass{client_.bypass});
    while (true) {
      stored_ = co_await find_stored(transaction_);
      Step<Found> found;
      switch (assess()) {
        case Use::serve_fresh:
          co_return serve(stored_.object == filled_by_leader_ ? Outcome::miss : Outcome::hit);
        case Use::serve_stale_and_refresh:
          start_refresh(co_await boost::asio::this_coro::executor, transaction_, want_,
                        stored_.object);
          [[fallthrough]];
        case Use::serve_stale:
          co_return serve(Outcome::stale);
        case Use::check_growth:
          found = co_await check_growth();
          break;
        case Use::none:
          found = co_await go_to_origin();
          break;
      }
      if (Failure* failure = detour_as<Failure>(found)) co_return stale_or(std::move(*failure));
      if (!detour_as<Restart>(found)) co_return found;
    }
  }

 private:
  [[nodiscard]] Use assess() const {
    if (!stored_.object) return Use::none;
    const auto record = stored_.object->record();
    // The wait for an answer does not age it for those who waited.
    const bool was_awaited = stored_.object == found_by_leader_.object;
    const Reuse allowed =
        reuse(record->freshness, client_, was_awaited ? found_by_leader_.asked_at : storage::now());
    const bool backing_off = is_backing_off(*stored_.object);
    if (allowed == Reuse::must_validate) {
      return backing_off && usable_on_error(record->freshness, storage::now()) ? Use::serve_stale
                                                                               : Use::none;
    }
    if (!client_.only_if_cached && checks_followed_ < kMostChecksFollowed &&
        may_have_grown(transaction_, want_, *record) && may_check_growth(transaction_)) {
      return Use::check_growth;
    }
    if (allowed == Reuse::fresh) return Use::serve_fresh;
    const bool refreshes = allowed == Reuse::stale_while_revalidate && !backing_off;
    return refreshes ? Use::serve_stale_and_refresh : Use::serve_stale;
  }

  Found serve(Outcome outcome) {
    transaction_.report.outcome = outcome;
    return {stored_.object};
  }

  /// The stored response, if it may stand in for an origin that has failed.
  Step<Found> stale_or(Failure failure) {
    const storage::ObjectPtr& stale = stored_.object;
    // Looking it up applies any purge that came while the origin was awaited.
    if (client_.only_if_cached || !stale ||
        transaction_.store().objects().find(stale->key()) != stale) {
      return detour(std::move(failure));
    }
    const storage::Freshness freshness = stale->record()->freshness;
    if (usable_on_error(freshness, storage::now())) return serve(Outcome::stale);
    if (freshness.must_revalidate) failure.status = 504;
    return detour(std::move(failure));
  }

  Task<Step<Found>> check_growth() {
    const Fetches::Role role = join_fetch(transaction_, stored_.key);
    // The check before this one may have ended since the store was looked at.
    if (role.follow || stored_.object->dropped() || !may_check_growth(transaction_)) {
      ++checks_followed_;
      if (role.follow) co_await await_leader(*role.follow);
      co_return detour(Restart());
    }
    transaction_.forwarding.cause = Forwarding::Cause::stale;
    transaction_.report.reason = Reason::past_end;
    // A failure is not shared and starts no back-off, since the stored version is still usable.
    auto found = co_await fetch(transaction_, want_, stored_.object, std::nullopt);
    if (found) role.lead->share(SharedAnswer{found->object, storage::now()});
    if (detour_as<Failure>(found) ||
        (found && may_have_grown(transaction_, want_, *found->object->record()))) {
      note_vain_growth_check(transaction_);
    }
    co_return found;
  }

  Task<Step<Found>> go_to_origin() {
    if (client_.only_if_cached)
      co_return detour(Failure{504, "not cached, and only-if-cached was asked"});
    note_why_forwarded();
    const auto unstorable = stored_.object
                                ? std::nullopt
                                : transaction_.cache.unstorable.recall(transaction_.resource.key);
    if (auto fetchable = check_worth_fetching(unstorable); !fetchable)
      co_return detour_of(fetchable);

    const Fetches::Role role =
        may_share_fetch(unstorable) ? join_fetch(transaction_, stored_.key) : Fetches::Role();
    if (role.follow) co_return co_await follow(*role.follow);
    if (role.lead && store_has_moved_on()) co_return detour(Restart());
    transaction_.forwarding.collapsed = false;

    auto keep = decide_beforehand(unstorable);
    if (!keep) co_return detour_of(keep);
    co_return co_await lead_fetch(transaction_, want_, stored_.object, *keep, role.lead.get());
  }

  void note_why_forwarded() {
    using enum Forwarding::Cause;
    Reason& reason = transaction_.report.reason;
    if (stored_.object) {
      const bool is_fresh =
          reuse(stored_.object->record()->freshness, {}, storage::now()) == Reuse::fresh;
      transaction_.forwarding.cause = stale;
      reason = is_fresh ? Reason::client_no_cache : Reason::expired;
    } else {
      transaction_.forwarding.cause = stored_.directory ? vary_miss : uri_miss;
      reason = stored_.why_none;
    }
  }

  /// Passes a request as it came when the cache's own could only cost more.
  Step<> check_worth_fetching(std::optional<Reason> unstorable) {
    if (!stored_.object && transaction_.wants_only_header()) {
      transaction_.report.outcome = Outcome::miss;
      return detour(Pass{unstorable.value_or(Reason::head)});
    }
    if (unstorable && has_own_terms(transaction_.request.headers.view()))
      return detour(Pass{*unstorable});
    return {};
  }

  [[nodiscard]] bool may_share_fetch(std::optional<Reason> unstorable) const {
    return !unstorable && !transaction_.wants_only_header() && !client_.no_cache &&
           followed_key_ != stored_.key;
  }

  /// What another request's fetch found. It is kept alive until the store is looked at again.
  Task<Result<storage::ObjectPtr>> await_leader(Fetches::Flight& flight) {
    transaction_.count_collapsed();
    auto result = co_await flight.result();
    if (result && !*result) co_return tl::unexpected(result->error());
    if (result) found_by_leader_ = **result;
    co_return result ? found_by_leader_.object : nullptr;
  }

  Task<Step<Found>> follow(Fetches::Flight& flight) {
    auto object = co_await await_leader(flight);
    if (!object) co_return detour_of(object);
    if (!stored_.object) filled_by_leader_ = *object;
    // What a purge overtook is no answer, so the followers get one new leader.
    const bool overtaken = *object && (*object)->dropped();
    if (!overtaken || std::exchange(was_overtaken_, true)) followed_key_ = stored_.key;
    co_return detour(Restart());
  }

  /// Whether the fetch before this one has ended since the store was looked at. True only once.
  bool store_has_moved_on() {
    return transaction_.store().objects().find(stored_.key) != stored_.object &&
           !std::exchange(has_looked_again_, true);
  }

  /// Asks the policy about an unknown object before the origin, if that could spare the request.
  Step<std::optional<storage::Keep>> decide_beforehand(std::optional<Reason> unstorable) {
    if (stored_.object) return std::nullopt;
    if (out_of_buffers(transaction_)) return detour(Pass{Reason::no_buffers});
    if (unstorable || !may_redirect(transaction_, std::nullopt)) return std::nullopt;
    const std::uint64_t chunk_size = transaction_.settings().storage.chunk;
    auto keep = decide(transaction_, stored_.key, expected_read(want_, chunk_size, std::nullopt));
    if (!keep) return detour_of(keep);
    return *keep;
  }

  Transaction& transaction_;
  const Want& want_;
  const ClientDirectives client_;
  Stored stored_;

  SharedAnswer found_by_leader_;
  storage::ObjectPtr
      filled_by_leader_;  ///< Serving this is a miss, since nothing was stored before.

  // Each way to restart is taken a bounded number of times.
  std::optional<std::string> followed_key_;
  int checks_followed_ = 0;
  bool was_overtaken_ = false;
  bool has_looked_again_ = false;
};

}  // namespace

storage::ObjectPtr look_up_fresh(Transaction& transaction, const Want& want) {
  auto object = find_at_once(transaction);
  if (!object) return nullptr;
  const auto client = client_directives(transaction.route(), transaction.request.headers.view());
  const auto record = object->record();
  if (client.bypass != Reason::none ||
      reuse(record->freshness, client, storage::now()) != Reuse::fresh ||
      may_have_grown(transaction, want, *record)) {
    return nullptr;
  }
  transaction.report.outcome = Outcome::hit;
  return object;
}

Task<Step<Found>> look_up(Transaction& transaction, const Want& want) {
  LookUp search(transaction, want);
  co_return co_await search.run();
}

}  // namespace tessera::server
