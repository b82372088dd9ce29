#include "server/cache/fetch.hpp"

#include <fmt/format.h>

#include <boost/asio/this_coro.hpp>

#include "server/cache/assumed_lifetime.hpp"
#include "server/cache/decide.hpp"
#include "server/cache/directory.hpp"
#include "server/http/caching.hpp"

namespace tessera::server {
namespace {

/// A Range header for the whole chunks that cover `spec`.
std::string whole_chunks(const RangeSpec& spec, std::uint64_t chunk) {
  // With the length unknown, one chunk more than a suffix is sure to hold its first chunk's start.
  if (!spec.first) return fmt::format("bytes=-{}", *spec.last + chunk - 1);
  const std::uint64_t first = *spec.first / chunk * chunk;
  if (!spec.last) return fmt::format("bytes={}-", first);
  return fmt::format("bytes={}-{}", first, (*spec.last / chunk + 1) * chunk - 1);
}

/// One request to the origin, and what becomes of its answer.
class Fetch {
 public:
  Fetch(Transaction& transaction, const Want& want, storage::ObjectPtr stale)
      : transaction_(transaction),
        want_(want),
        stale_(std::move(stale)),
        chunk_size_(transaction.settings().storage.chunk),
        purges_seen_(transaction.store().purge_snapshot()),
        request_(transaction.origin_request()) {}

  Task<Result<Answer>> run(std::optional<storage::Keep> keep) {
    const bool head = transaction_.is_head() && !want_.for_transform;
    bool conditional = stale_ && stale_->record()->status == 200;
    bool ranged = !want_.ranges.empty() && !head;
    while (true) {
      auto asked = co_await ask(head, conditional, ranged);
      if (!asked) co_return tl::unexpected(asked.error());
      const unsigned status = response_.head.status;
      if (status >= 500 && stale_ && usable_on_error(stale_->record()->freshness, storage::now())) {
        co_return fail(502, fmt::format("the origin answered {}", status));
      }
      const bool about_stale = stale_ && (status == 304 || (head && status == 200));
      if (about_stale && confirms(*stale_->record(), fetched())) co_return renew_stale();
      if (status == 304 && std::exchange(conditional, false)) continue;
      if ((status == 206 || status == 416) && !covers_want() && std::exchange(ranged, false)) {
        continue;
      }
      break;
    }
    if (stale_ && response_.head.status < 500) transaction_.store().drop(stale_);
    if (head) co_return relay();
    const Executor executor = co_await boost::asio::this_coro::executor;
    co_return begin_version(executor, keep);
  }

 private:
  Task<Result<>> ask(bool head, bool conditional, bool ranged) {
    response_ = {};
    OriginRequest request = request_;
    if (head) request.method = "HEAD";
    if (conditional) add_conditions(*stale_->record(), request.headers);
    if (ranged) request.headers.add("Range", whole_chunks(want_.ranges.front(), chunk_size_));
    requested_at_ = storage::now();
    asked_ = storage::RequestTime::clock::now();
    auto response = co_await transaction_.shared.services.origins.fetch(transaction_.upstream(),
                                                                        std::move(request));
    if (!response) co_return tl::unexpected(response.error());
    response_ = std::move(*response);
    co_return Result<>();
  }

  [[nodiscard]] Fetched fetched() const {
    return {transaction_.route(), request_.target, request_.headers.view(), response_.head,
            requested_at_,        storage::now(),  response_.hops};
  }

  /// Whether a 206 starts in time for the chunk that is wanted first, and holds some of it.
  [[nodiscard]] bool covers_want() const {
    const auto transfer = locate_transfer(response_.head);
    if (response_.head.status != 206 || !transfer || want_.ranges.empty()) return false;
    const std::uint64_t first = demand_of(want_, chunk_size_, transfer->total).range.first;
    return transfer->position <= first / chunk_size_ * chunk_size_ && first < *transfer->end;
  }

  Answer renew_stale() {
    bool storable = true;
    transaction_.store().update(stale_, [&](storage::Record& record) {
      storable = renew(record, fetched());
      record.purge_sequence = *purges_seen_;
    });
    if (!storable) transaction_.store().drop(stale_);
    end_assumed_lifetime_if_overtaken(transaction_, stale_, asked_);
    stale_->retry_origin_at = storage::Time();
    transaction_.report.outcome = Outcome::revalidated;
    return Found{stale_};
  }

  Answer relay() { return Uncached{std::move(response_)}; }

  Answer begin_version(const Executor& executor, std::optional<storage::Keep> keep) {
    const unsigned status = response_.head.status;
    auto transfer = locate_transfer(response_.head);
    auto record = storable_record(fetched());
    const bool delimited =
        status == 206 ? covers_want() && transfer->total.has_value() : !response_.ends_by_close;
    // A redirect that could not be followed answers nobody.
    if (!record || !delimited || (request_.follow_redirects && is_redirect(status))) {
      if ((status == 200 || status == 206) && !request_.headers.view().has("Authorization")) {
        transaction_.shared.uncacheable.remember(transaction_.resource.key, true);
      }
      return relay();
    }
    record->key = transaction_.resource.key;
    record->purge_sequence = *purges_seen_;
    record->chunk_size = chunk_size_;
    record->length = status == 204 ? 0 : transfer->total;

    const bool sliceable = record->status == 200 && record->length;
    const Demand demand = demand_of(sliceable ? want_ : Want{}, chunk_size_, record->length);
    if (!keep || demand.range.size() > kOpenRangeWindow * chunk_size_) {
      const bool redirectable =
          !keep && record->status == 200 && may_redirect(transaction_, want_, record->length);
      Verdict verdict = decide(transaction_, record->key, demand, redirectable);
      if (auto* redirected = std::get_if<Redirected>(&verdict)) return *redirected;
      keep = std::get<storage::Keep>(verdict);
    }
    // Readers could share such a version only in lockstep.
    if (!keep->memory && !keep->disk && record->validator.empty()) return relay();

    // A whole body is stored from its start, which spares an origin that knows no ranges.
    const storage::PartId wanted = demand.range.first / chunk_size_;
    const storage::PartId first = status == 206 ? wanted : 0;
    const std::uint64_t end = std::max(transfer->end.value_or(UINT64_MAX), demand.range.last + 1);
    Found found{insert_response(transaction_, std::move(*record), request_.headers.view(), asked_),
                nullptr, keep};
    end_assumed_lifetime_if_overtaken(transaction_, found.object, asked_);
    transfer->body = std::move(response_.body);
    found.fill = transaction_.shared.fills.start(
        executor,
        {transaction_.upstream(), request_, found.object, first, (end - 1) / chunk_size_, *keep,
         transaction_.client(), transaction_.viewer(), wanted},
        std::move(*transfer));
    transaction_.stored = keep->memory || keep->disk;
    return found;
  }

  Transaction& transaction_;
  const Want& want_;
  const storage::ObjectPtr stale_;
  const std::uint64_t chunk_size_;
  const storage::Purges::Snapshot purges_seen_;
  const OriginRequest request_;
  storage::Time requested_at_;
  storage::RequestTime asked_;
  OriginResponse response_;
};

}  // namespace

Task<Result<Answer>> fetch(Transaction& transaction, const Want& want, storage::ObjectPtr stale,
                           std::optional<storage::Keep> keep) {
  transaction.report.outcome = Outcome::miss;
  Fetch fetch(transaction, want, std::move(stale));
  co_return co_await fetch.run(keep);
}

}  // namespace tessera::server
