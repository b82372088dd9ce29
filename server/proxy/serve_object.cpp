#include "server/proxy/serve_object.hpp"

#include "server/cache/lookup.hpp"
#include "server/cache/reader.hpp"
#include "server/cache/relay.hpp"
#include "server/cache/respond.hpp"
#include "server/video/playback.hpp"
#include "server/video/playlists.hpp"

namespace tessera::server {
namespace {

/// How often a request starts over when the version that it found turns out unusable.
constexpr int kAttempts = 3;

void redirect(Transaction& transaction, const Redirected& redirected, Response& response) {
  transaction.report.outcome = Outcome::redirect;
  response = {302, {}, 0};
  response.headers.add("Location", redirected.location);
  stamp(transaction, response);
  response.headers.set("Cache-Control", "no-store");  // Whatever the route sets.
}

}  // namespace

Task<Result<>> serve_object(Transaction& transaction, Exchange& exchange) {
  Response& response = exchange.response();
  const std::vector<RangeSpec> ranges = requested_ranges(transaction);
  Want want{.ranges = ranges, .least_length = least_length(ranges)};
  Result<Answer> answer = Uncached();
  for (int attempt = 0; attempt < kAttempts; ++attempt) {
    if (auto object = look_up_fresh(transaction, want)) {
      answer = Found{std::move(object)};
    } else {
      answer = co_await look_up(transaction, want);
    }
    if (!answer) co_return tl::unexpected(answer.error());
    auto* found = std::get_if<Found>(&*answer);
    if (!found) break;

    const auto record = found->object->record();
    response.status = record->status;
    response.length = record->length;
    response.headers.clear();
    response.headers.add(HeaderView(record->headers));
    const Selection selection = select(transaction, ranges, response);
    Result<std::optional<Answer>> other;
    const bool is_watched = !transaction.warming && !selection.ranges.empty();
    if (is_watched && found->object->video_role().video != 0) {
      other = co_await join_playback(transaction, found->object, selection.ranges.front());
    } else if (found->object->video_role().is_playlist && !transaction.is_head()) {
      co_await learn_playlist(transaction, *found);
    }
    Reader reader(transaction, std::move(*found), record);
    if (other && !*other && !reader.ready_at_once(selection.ranges)) {
      other = co_await reader.prepare(want, selection.ranges);
    }
    if (other && !*other) {
      if (response.status != 412 && response.status != 416) add_age(*record, response);
      co_return co_await send_selection(transaction, exchange, selection, reader);
    }
    if (other) {
      answer = std::move(**other);
      break;
    }
    if (other.error().message != kObjectChanged.message) co_return tl::unexpected(other.error());
    // One transfer of the whole body needs no stitching.
    if (attempt > 0 || ranges.size() > 1) want.ranges.clear();
    answer = Uncached();
  }
  if (const auto* redirected = std::get_if<Redirected>(&*answer)) {
    redirect(transaction, *redirected, response);
    co_return Result<>();
  }
  co_return co_await relay(transaction, exchange, std::move(std::get<Uncached>(*answer)));
}

}  // namespace tessera::server
