#include "server/video/playback.hpp"

#include <fmt/core.h>

#include <boost/asio/this_coro.hpp>

#include "server/cache/decide.hpp"
#include "server/video/profiles.hpp"
#include "server/video/read_ahead.hpp"

namespace tessera::server {
namespace {

/// Keeps a viewer in the audience, and its reservation held, for as long as a response lasts.
class ViewerPlayback final : public Playback {
 public:
  ViewerPlayback(Videos& videos, const Audience::Ticket& ticket, ReservationPtr reservation)
      : videos_(videos), ticket_(ticket), reservation_(std::move(reservation)) {}

  void reach(policy::PlayPosition position) override {
    videos_.audience.follow(ticket_, position.block, reservation_);
  }

  [[nodiscard]] std::optional<std::size_t> disk_group() const override {
    return reservation_ ? videos_.admission.group_of(*reservation_) : std::nullopt;
  }

 private:
  Videos& videos_;
  Audience::Ticket ticket_;
  const ReservationPtr reservation_;
};

std::optional<std::string> redirect_target(const Transaction& transaction,
                                           const storage::Object& video, std::uint64_t programme) {
  if (!may_redirect(transaction, video.record()->length)) return std::nullopt;
  // By the programme, so that all its segments meet on one target.
  return transaction.generation->redirects.location(
      transaction.report.client, std::to_string(programme), transaction.request.target);
}

Task<Step<ReservationPtr>> reserve(Videos& videos, const Transaction& transaction,
                                   storage::ObjectPtr video, const Role& role,
                                   const Audience::Ticket& ticket) {
  const Audience::Visit& visit = ticket.visit;
  Party::Wish wish{visit.track};
  wish.profile = co_await profile_of(videos, transaction, video, role);
  if (visit.track == policy::media::Track::audio && role.billing.least_main_rate > 0) {
    wish.least_main = demand_of_rate(role.billing.least_main_rate);
  }
  auto location = redirect_target(transaction, *video, visit.programme);
  wish.may_relay =
      !location && transaction.settings().video.overflow == config::Video::Overflow::relay;
  auto admitted = videos.audience.reserve(ticket, wish);
  if (admitted) co_return std::move(*admitted);
  if (location) co_return detour(Redirect{std::move(*location)});
  co_return detour(Failure{503, fmt::format("no room for a stream: {}", admitted.error())});
}

}  // namespace

Task<Step<>> join_playback(Videos& videos, Transaction& transaction, storage::ObjectPtr video,
                           const Role& role, ByteRange range) {
  const config::Video& settings = transaction.settings().video;
  const auto record = video->record();
  const storage::PartId next_chunk = range.last / record->chunk_size + 1;
  const Audience::Seen seen = videos.audience.see(
      {.client = transaction.viewer(),
       .programme = role.billing.programme,
       .guessed_programme = role.guessed_programme,
       .track = role.billing.track,
       .position = video->play(range.first / record->chunk_size),
       .is_open = !video->video_role().segment && range.last + 1 >= record->length.value_or(0),
       .most_ahead = can_read_ahead(*video, role, next_chunk) ? settings.read_ahead : 0});

  Step<ReservationPtr> reservation = seen.reservation;
  if (!seen.reservation && settings.admission.is_on()) {
    reservation = co_await reserve(videos, transaction, video, role, seen.ticket);
  }
  if (!reservation) co_return detour_of(reservation);
  transaction.playback = std::make_unique<ViewerPlayback>(videos, seen.ticket, *reservation);
  if (*reservation && (*reservation)->relayed) co_return detour(Pass{Reason::no_stream_room});

  if (seen.blocks_ahead > 0) {
    const Executor executor = co_await boost::asio::this_coro::executor;
    read_ahead(executor, videos, transaction, {video, role, next_chunk, seen.blocks_ahead});
  }
  co_return Step<>();
}

}  // namespace tessera::server
