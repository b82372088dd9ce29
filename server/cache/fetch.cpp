#include "server/cache/fetch.hpp"

#include <fmt/format.h>

#include <boost/asio/this_coro.hpp>

#include "server/cache/assumed_lifetime.hpp"
#include "server/cache/decide.hpp"
#include "server/cache/directory.hpp"
#include "server/cache/whole_fill.hpp"
#include "server/http/caching.hpp"
#include "server/http/lifetime.hpp"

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
        purges_seen_(transaction.store().purger().snapshot()),
        request_(transaction.origin_request()) {}

  Task<Step<Found>> run(std::optional<storage::Keep> keep) {
    Terms terms{.conditional = stale_ && stale_->record()->status == 200,
                .ranged = !want_.ranges.empty() && !transaction_.wants_only_header()};
    do {
      auto asked = co_await ask(terms);
      if (!asked) co_return detour_of(asked);
      if (stale_may_stand_in())
        co_return detour(Failure{502, fmt::format("the origin answered {}", status())});
      if (confirms_stale()) co_return renew_stale();
    } while (withdraw_unmet(terms));

    if (supersedes_stale()) transaction_.store().objects().drop(stale_);
    if (transaction_.wants_only_header()) co_return pass(Reason::head);
    auto record = describe_version();
    if (!record) co_return pass_unstorable(record.error());
    const Executor executor = co_await boost::asio::this_coro::executor;
    co_return begin_version(executor, std::move(*record), keep);
  }

 private:
  /// What the request has beyond a plain GET.
  struct Terms {
    bool conditional = false;
    bool ranged = false;
  };

  Task<Result<>> ask(Terms terms) {
    response_ = {};
    OriginRequest request = request_;
    if (!transaction_.wants_source()) transaction_.pass_interims(request);
    if (transaction_.wants_only_header()) request.method = "HEAD";
    if (terms.conditional) add_conditions(*stale_->record(), request.headers);
    if (terms.ranged) request.headers.add("Range", whole_chunks(want_.ranges.front(), chunk_size_));
    requested_at_ = storage::now();
    steadily_requested_at_ = storage::RequestTime::clock::now();
    auto response =
        co_await transaction_.cache.origins.fetch(transaction_.upstream(), std::move(request));
    if (!response) co_return tl::unexpected(response.error());
    response_ = std::move(*response);
    co_return Result<>();
  }

  [[nodiscard]] unsigned status() const { return response_.head.status; }

  [[nodiscard]] Fetched fetched() const {
    return {transaction_.route(), request_.target, request_.headers.view(),
            response_.head,       requested_at_,   storage::now(),
            response_.hops,       false,           transaction_.longest_assumed};
  }

  /// Whether a 206 starts in time for the chunk that is wanted first, and holds some of it.
  [[nodiscard]] bool covers_want() const {
    const auto transfer = locate_transfer(response_.head);
    if (status() != 206 || !transfer || want_.ranges.empty()) return false;
    const std::uint64_t first = expected_read(want_, chunk_size_, transfer->total).range.first;
    return transfer->position <= first / chunk_size_ * chunk_size_ && first < *transfer->end;
  }

  [[nodiscard]] bool stale_may_stand_in() const {
    return status() >= 500 && stale_ &&
           usable_on_error(stale_->record()->freshness, storage::now());
  }

  /// One client's bad token says nothing of the object.
  [[nodiscard]] bool supersedes_stale() const {
    return stale_ && status() < 500 && !may_answer_forwarded_query(transaction_.route(), status());
  }

  [[nodiscard]] bool confirms_stale() const {
    const bool has_no_body =
        status() == 304 || (transaction_.wants_only_header() && status() == 200);
    return stale_ && has_no_body && confirms(*stale_->record(), fetched());
  }

  /// Gives up the term that made the response useless, if any. True if the origin is to be asked
  /// again.
  [[nodiscard]] bool withdraw_unmet(Terms& terms) const {
    if (status() == 304) return std::exchange(terms.conditional, false);
    if (status() != 206 && status() != 416) return false;
    return (!covers_want() || is_part_of_whole_fill()) && std::exchange(terms.ranged, false);
  }

  [[nodiscard]] bool holds_whole_body() const {
    const auto transfer = locate_transfer(response_.head);
    return transfer->position == 0 && transfer->end == transfer->total;
  }

  /// Whether a 206 has only some of a version that is to be filled whole.
  [[nodiscard]] bool is_part_of_whole_fill() const {
    if (!strong_validator(transaction_.route(), response_.head.headers.view()).empty() ||
        holds_whole_body()) {
      return false;
    }
    const auto record = describe_version();
    return record && whole_fill_bound(transaction_, *record) > 0 &&
           tiers_for_whole(transaction_, *record);
  }

  Found renew_stale() {
    Storable<> renewed;
    transaction_.store().objects().update(stale_, [&](storage::Record& record) {
      renewed = renew(record, fetched());
      record.purge_sequence = *purges_seen_;
    });
    if (!renewed) {
      transaction_.store().objects().drop(stale_);
      transaction_.report.reason = renewed.error();
    }
    end_assumed_lifetime_if_overtaken(transaction_, stale_, steadily_requested_at_);
    stale_->retry_origin_at = storage::Time();
    transaction_.report.outcome = Outcome::revalidated;
    return {stale_};
  }

  tl::unexpected<Detour> pass(Reason reason) { return detour(Pass{reason, std::move(response_)}); }

  tl::unexpected<Detour> pass_unstorable(Reason reason) {
    if ((status() == 200 || status() == 206) && !request_.headers.view().has("Authorization")) {
      transaction_.cache.unstorable.remember(transaction_.resource.key, reason);
    }
    return pass(reason);
  }

  [[nodiscard]] Storable<storage::Record> describe_version() const {
    auto record = storable_record(fetched());
    if (!record) return record;
    const auto transfer = locate_transfer(response_.head);
    const bool has_known_end =
        status() == 206 ? covers_want() && transfer->total : !response_.ends_by_close;
    if (!has_known_end) return tl::unexpected(Reason::no_length);
    // A redirect that could not be followed answers nobody.
    if (request_.follow_redirects && is_redirect(status())) return tl::unexpected(Reason::status);
    record->key = transaction_.resource.key;
    record->purge_sequence = *purges_seen_;
    record->chunk_size = chunk_size_;
    record->length = status() == 204 ? 0 : transfer->total;
    return record;
  }

  /// A decision from before the length was known stands, unless the read turns out long.
  Step<storage::Keep> settle_tiers(const storage::Record& record, const ExpectedRead& read,
                                   std::optional<storage::Keep> earlier) {
    if (earlier && read.range.size() <= kOpenRangeWindow * chunk_size_) return *earlier;
    if (earlier || record.status != 200) return choose_tiers(transaction_, record.key, read);
    return decide(transaction_, record.key, read);
  }

  Step<Found> begin_version(const Executor& executor, storage::Record record,
                            std::optional<storage::Keep> earlier) {
    const bool sliceable = record.status == 200 && record.length;
    const ExpectedRead read = expected_read(sliceable ? want_ : Want{}, chunk_size_, record.length);
    std::uint64_t runs_on_to = holds_whole_body() ? whole_fill_bound(transaction_, record) : 0;
    const bool reads_part = runs_on_to > 0 && !want_.ranges.empty();
    const auto for_whole = reads_part ? tiers_for_whole(transaction_, record) : std::nullopt;
    auto keep = for_whole ? *for_whole : settle_tiers(record, read, earlier);
    if (!keep) return detour_of(keep);
    if (reads_part ? !for_whole : !is_admitted(transaction_, *keep)) runs_on_to = 0;
    note_tiers(transaction_, *keep, read);
    const bool is_kept = keep->memory || keep->disk;
    // Readers could share a version that is neither kept nor resumable only in lockstep.
    if (!is_kept && record.validator.empty()) return pass(transaction_.report.reason);

    auto object = insert_response(transaction_, std::move(record), request_.headers.view(),
                                  steadily_requested_at_);
    end_assumed_lifetime_if_overtaken(transaction_, object, steadily_requested_at_);
    transaction_.forwarding.stored = is_kept && transaction_.report.reason != Reason::too_large;
    return Found{object, start_fill(executor, object, read.range, *keep, runs_on_to), *keep};
  }

  Fill::Lease start_fill(const Executor& executor, const storage::ObjectPtr& object, ByteRange read,
                         storage::Keep keep, std::uint64_t runs_on_to) {
    Transfer transfer = *locate_transfer(response_.head);
    transfer.body = std::move(response_.body);
    const storage::PartId wanted = read.first / chunk_size_;
    // A whole body is stored from its start, which spares an origin that knows no ranges.
    const storage::PartId first = status() == 206 && runs_on_to == 0 ? wanted : 0;
    const std::uint64_t end = std::max(transfer.end.value_or(UINT64_MAX), read.last + 1);
    return transaction_.cache.fills.start(
        executor,
        {transaction_.upstream(), request_, object, first, (end - 1) / chunk_size_, keep,
         transaction_.client(), transaction_.viewer(), wanted, runs_on_to},
        std::move(transfer));
  }

  Transaction& transaction_;
  const Want& want_;
  const storage::ObjectPtr stale_;
  const std::uint64_t chunk_size_;
  const storage::Purges::Snapshot purges_seen_;
  const OriginRequest request_;
  storage::Time requested_at_;
  storage::RequestTime steadily_requested_at_;  ///< By a clock that orders requests.
  OriginResponse response_;
};

}  // namespace

Task<Step<Found>> fetch(Transaction& transaction, const Want& want, storage::ObjectPtr stale,
                        std::optional<storage::Keep> keep) {
  transaction.report.outcome = Outcome::miss;
  Fetch fetch(transaction, want, std::move(stale));
  co_return co_await fetch.run(keep);
}

}  // namespace tessera::server
