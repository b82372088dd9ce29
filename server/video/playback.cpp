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
  ViewerPlayback(Videos& videos, std::uint64_t viewer, std::uint64_t block,
                 ReservationPtr reservation)
      : videos_(videos), viewer_(viewer), block_(block), reservation_(std::move(reservation)) {}

  void reach(policy::PlayPosition position) override {
    if (std::exchange(block_, position.block) != position.block || reservation_) {
      videos_.audience.see(viewer_, position, reservation_);
    }
  }

  [[nodiscard]] std::optional<std::size_t> disk_group() const override {
    return reservation_ ? videos_.admission.group_of(*reservation_) : std::nullopt;
  }

  [[nodiscard]] const ReservationPtr& reservation() const { return reservation_; }

 private:
  Videos& videos_;
  const std::uint64_t viewer_;
  std::uint64_t block_;
  const ReservationPtr reservation_;
};

/// The reservation from the request's last attempt, if it has restarted.
ReservationPtr earlier_reservation(const Transaction& transaction) {
  const auto* earlier = dynamic_cast<const ViewerPlayback*>(transaction.playback.get());
  return earlier ? earlier->reservation() : nullptr;
}

std::optional<std::string> redirect_target(const Transaction& transaction,
                                           const storage::Object& video) {
  if (!may_redirect(transaction, video.record()->length)) return std::nullopt;
  // By the video, so that all its segments meet on one target.
  return transaction.generation->redirects.location(transaction.report.client,
                                                    std::to_string(video.video_role().video),
                                                    transaction.request.target);
}

/// A stream that is `under_way` cannot be refused.
Task<Step<ReservationPtr>> reserve(Videos& videos, const Transaction& transaction,
                                   storage::ObjectPtr video, policy::PlayPosition position,
                                   bool under_way) {
  const auto profile = co_await profile_of(videos, transaction, video);
  auto location = redirect_target(transaction, *video);
  const std::uint64_t viewer = transaction.viewer();
  const Lock lock(videos.admitting);
  if (auto meanwhile = videos.audience.see(viewer, position).reservation) co_return meanwhile;
  if (under_way) co_return videos.admission.impose(position.video, *profile);

  const bool may_relay =
      !location && transaction.settings().video.overflow == config::Video::Overflow::relay;
  const auto admitted = videos.admission.admit(position.video, profile, may_relay);
  if (admitted) co_return videos.audience.see(viewer, position, *admitted).reservation;
  if (location) co_return detour(Redirect{std::move(*location)});
  co_return detour(Failure{503, fmt::format("no room for a stream: {}", admitted.error())});
}

}  // namespace

Task<Step<>> join_playback(Videos& videos, Transaction& transaction, storage::ObjectPtr video,
                           ByteRange range) {
  const config::Video& settings = transaction.settings().video;
  const std::uint64_t chunk_size = video->record()->chunk_size;
  const policy::PlayPosition position = video->play(range.first / chunk_size);
  const std::uint64_t viewer = transaction.viewer();
  const Audience::Seen seen =
      videos.audience.see(viewer, position, earlier_reservation(transaction));

  Step<ReservationPtr> reservation = seen.reservation;
  if (!seen.reservation && settings.admission.is_on()) {
    reservation = co_await reserve(videos, transaction, video, position, seen.under_way);
  }
  if (!reservation) co_return detour_of(reservation);
  transaction.playback =
      std::make_unique<ViewerPlayback>(videos, viewer, position.block, *reservation);
  if (*reservation && (*reservation)->relayed) co_return detour(Pass{Reason::no_stream_room});

  if (seen.move == policy::streams::Move::advanced && settings.read_ahead > 0) {
    read_ahead(co_await boost::asio::this_coro::executor, videos, transaction, video,
               range.last / chunk_size + 1);
  }
  co_return Step<>();
}

}  // namespace tessera::server
