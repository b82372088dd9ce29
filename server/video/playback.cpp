#include "server/video/playback.hpp"

#include <fmt/core.h>

#include <boost/asio/this_coro.hpp>

#include "server/cache/decide.hpp"
#include "server/video/admission.hpp"
#include "server/video/profiles.hpp"
#include "server/video/read_ahead.hpp"

namespace tessera::server {
namespace {

std::optional<std::string> redirect_target(const Transaction& transaction,
                                           const storage::Object& video) {
  if (!may_redirect(transaction, {}, video.record()->length)) return std::nullopt;
  // By the video, so that all its segments meet on one target.
  return transaction.generation->redirects.location(
      transaction.report.client, std::to_string(video.video_role().video), transaction.request.target);
}

}  // namespace

Task<Result<std::optional<Answer>>> join_playback(Transaction& transaction,
                                                  storage::ObjectPtr video, ByteRange range) {
  const Services& services = transaction.shared.services;
  const config::Video& settings = transaction.settings().video;
  const std::uint64_t chunk_size = video->record()->chunk_size;
  const policy::PlayPosition position = video->play(range.first / chunk_size);
  const std::uint64_t client = transaction.viewer();
  const Audience::Seen seen = services.audience.see(client, position, transaction.reservation);
  ReservationPtr reservation = seen.reservation;

  if (!reservation && settings.admission.is_on()) {
    const auto profile = co_await profile_of(transaction, video);
    auto location = redirect_target(transaction, *video);
    const std::lock_guard lock(transaction.shared.videos.admitting);
    reservation = services.audience.see(client, position).reservation;
    if (!reservation && seen.under_way) reservation = services.admission.impose(position.video, *profile);
    if (!reservation) {
      const bool may_relay = !location && settings.overflow == config::Video::Overflow::relay;
      auto admitted = services.admission.admit(position.video, profile, may_relay);
      if (!admitted && location) co_return Answer(Redirected{std::move(*location)});
      if (!admitted) co_return fail(503, fmt::format("no room for a stream: {}", admitted.error()));
      reservation = services.audience.see(client, position, *admitted).reservation;
    }
  }
  transaction.reservation = reservation;
  if (reservation && reservation->relayed) co_return Answer(Uncached());

  transaction.playing = position.block;
  if (seen.move == policy::streams::Move::advanced && settings.read_ahead > 0) {
    read_ahead(co_await boost::asio::this_coro::executor, transaction, video,
               range.last / chunk_size + 1);
  }
  co_return std::nullopt;
}

}  // namespace tessera::server
