#include "server/proxy/serve_object.hpp"

#include "server/cache/assumed_lifetime.hpp"
#include "server/cache/compressed.hpp"
#include "server/cache/lookup.hpp"
#include "server/cache/reader.hpp"
#include "server/cache/relay.hpp"
#include "server/cache/respond.hpp"
#include "server/cache/whole_fill.hpp"
#include "server/http/hops.hpp"
#include "server/video/playback.hpp"
#include "server/video/playlists.hpp"

namespace tessera::server {
namespace {

/// How many versions a request tries before it is relayed.
constexpr int kAttempts = 3;

void describe(const Transaction& transaction, const storage::Record& record, Response& response) {
  response.status = record.status;
  response.length = record.length;
  response.headers.clear();
  response.headers.add(HeaderView(record.headers));
  if (transaction.follows_redirects()) response.headers.remove(kDestinationField);
}

/// Gives the bytes of what `response` describes that go in it.
Selection select_from(Transaction& transaction, const storage::Record& record,
                      const std::vector<RangeSpec>& ranges, Response& response) {
  Selection selection = select(transaction, ranges, response);
  if (response.status != 412 && response.status != 416) add_age(record, response);
  return selection;
}

Coding negotiate(Transaction& transaction, const storage::Record& record) {
  return negotiate(transaction, record.status, HeaderView(record.headers), record.length);
}

/// Whether a 200 with the whole body would be no answer to `ranges`.
bool asks_for_part(const std::vector<RangeSpec>& ranges) {
  return !ranges.empty() && (ranges.front().first != 0U || ranges.front().last);
}

/// The header is stamped by now, so it is too late to restart.
Step<> as_last_step(const Result<>& sent) {
  if (sent) return {};
  return detour(Failure{sent.error().status, sent.error().message});
}

Task<Step<>> send_compressed(Transaction& transaction, Exchange& exchange,
                             const storage::Record& record, Coding coding, Piece body) {
  Response& response = exchange.response();
  describe(transaction, record, response);
  describe_coded(response.headers, coding, record.version);
  response.length = body.slice.size;
  const Selection selection = select_from(transaction, record, {}, response);
  response.headers.remove("Accept-Ranges");
  transaction.report.size = record.length;
  PieceReader reader(std::move(body));
  co_return as_last_step(co_await send_selection(transaction, exchange, selection, reader));
}

/// One attempt: look up, negotiate, select, admit, prepare, send. Most hits await only the last.
Task<Step<>> serve_version(Videos& videos, Transaction& transaction, Exchange& exchange,
                           const std::vector<RangeSpec>& ranges, const Want& want, Found& known) {
  Step<Found> found = std::exchange(known, {});
  if (!found->object) found->object = look_up_fresh(transaction, want);
  if (!found->object) {
    transaction.longest_assumed = longest_assumed(videos.index, transaction.resource.key);
    found = co_await look_up(transaction, want);
  }
  if (!found) co_return detour_of(found);
  const Role role = find_role(videos.index, transaction.resource.key, *found->object);

  auto record = found->object->record();
  if (transaction.report.outcome == Outcome::hit &&
      outlasts_broadcast(transaction.route(), role, *record)) {
    expire(transaction.store(), found->object);
    co_return detour(Restart());
  }
  Coding coding = negotiate(transaction, *record);
  if (!record->length &&
      (coding != Coding::identity || role.is_playlist || asks_for_part(ranges))) {
    co_await await_length(transaction, *found);
    record = found->object->record();
    coding = negotiate(transaction, *record);
  }
  if (role.is_playlist && !transaction.is_head()) {
    co_await learn_playlist(videos, transaction, *found);
  }
  if (coding != Coding::identity && record->length) {
    auto coded = co_await read_compressed(transaction, *found, coding);
    if (!coded) co_return detour_of(coded);
    if (*coded)
      co_return co_await send_compressed(transaction, exchange, *record, coding,
                                         std::move(**coded));
  }

  describe(transaction, *record, exchange.response());
  const Selection selection = select_from(transaction, *record, ranges, exchange.response());
  if (role.is_played && !transaction.warming && !selection.ranges.empty()) {
    auto admitted =
        co_await join_playback(videos, transaction, found->object, role, selection.ranges.front());
    if (!admitted) co_return admitted;
  }

  Reader reader(transaction, std::move(*found), record);
  if (!reader.ready_at_once(selection.ranges)) {
    auto prepared = co_await reader.prepare(want, selection.ranges);
    if (!prepared) co_return prepared;
  }

  co_return as_last_step(co_await send_selection(transaction, exchange, selection, reader));
}

void send_elsewhere(Transaction& transaction, const Redirect& redirect, Response& response) {
  transaction.report.outcome = Outcome::redirect;
  response = {302, {}, 0};
  response.headers.add("Location", redirect.location);
  stamp(transaction, response);
  response.headers.set("Cache-Control", "no-store");  // Whatever the route sets.
}

}  // namespace

Task<Result<>> serve_object(Videos& videos, Transaction& transaction, Exchange& exchange,
                            Found found) {
  const std::vector<RangeSpec> ranges = requested_ranges(transaction);
  Want want{ranges, least_length(ranges)};
  Step<> served = co_await serve_version(videos, transaction, exchange, ranges, want, found);
  for (int attempt = 1; attempt < kAttempts && detour_as<Restart>(served); ++attempt) {
    // One transfer of the whole body needs no stitching.
    if (attempt > 1 || ranges.size() > 1) want.ranges.clear();
    served = co_await serve_version(videos, transaction, exchange, ranges, want, found);
  }
  if (detour_as<Restart>(served)) served = detour(Pass{Reason::changing});

  if (auto* failure = detour_as<Failure>(served)) co_return tl::unexpected(std::move(*failure));
  if (auto* pass = detour_as<Pass>(served))
    co_return co_await relay(videos, transaction, exchange, std::move(*pass));
  if (auto* redirect = detour_as<Redirect>(served))
    send_elsewhere(transaction, *redirect, exchange.response());
  co_return Result<>();
}

Task<Result<>> relay(Videos& videos, Transaction& transaction, Exchange& exchange, Pass pass) {
  auto opened = co_await open_relay(transaction, exchange, std::move(pass));
  if (!opened) co_return tl::unexpected(opened.error());
  const auto playlist = co_await learn_playlist(videos, transaction, opened->response);
  Response& response = exchange.response();
  if (playlist) {
    co_await compress_relay(transaction, *playlist, *opened, response);
  } else if (transaction.request.method == "GET" || transaction.is_head()) {
    // Another request for the URL may be answered from the store.
    std::ignore = negotiate(transaction, response.status, response.headers.view(), response.length);
  }
  co_return co_await send_relay(transaction, exchange, std::move(*opened));
}

}  // namespace tessera::server
