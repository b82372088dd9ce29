#include "server/video/party.hpp"

#include <algorithm>

namespace tessera::server {

using policy::media::Track;

void Party::see(std::uint64_t video, std::uint64_t playback, bool split) {
  Playbacks& playbacks = by_video_[video];
  if (split && playbacks.counted.erase(playbacks.last_seen) > 0)
    playbacks.doubted.insert(playbacks.last_seen);
  playbacks.doubted.erase(playback);
  playbacks.last_seen = playback;
  if (playbacks.counted.insert(playback).second) match_reservations();
}

void Party::lose(std::uint64_t video, std::uint64_t playback) {
  Playbacks& playbacks = by_video_.at(video);
  playbacks.counted.erase(playback);
  playbacks.doubted.erase(playback);
  if (playbacks.counted.empty() && playbacks.doubted.empty()) by_video_.erase(video);
  match_reservations();
}

ReservationPtr Party::reservation_for(Track track, std::uint64_t video) const {
  const auto& reserved = track == Track::audio ? audio_ : main_;
  return !reservations_.empty() && reserved && reserved->video == video ? reservations_.front()
                                                                        : nullptr;
}

tl::expected<ReservationPtr, std::string_view> Party::reserve(const Wish& wish) {
  (wish.track == Track::audio ? audio_ : main_) = wish.profile;
  Profile whole = main_ ? *main_ : *audio_;
  if (const auto other = !audio_ ? nullptr : main_ ? audio_->demand : wish.least_main) {
    whole.demand =
        std::make_shared<const policy::streams::Demand>(whole.demand->with_track(*other));
  }
  for (const ReservationPtr& reservation : reservations_) admission_.change(*reservation, whole);
  if (!reservations_.empty()) return reservations_.front();
  auto admitted = admission_.admit(whole, wish.may_relay);
  if (admitted) restore(*admitted);
  return admitted;
}

void Party::restore(const ReservationPtr& held) {
  if (!held || !reservations_.empty()) return;
  reservations_.push_back(held);
  match_reservations();
}

std::size_t Party::size() const {
  std::size_t most = by_video_.empty() ? 0 : 1;
  for (const auto& [video, playbacks] : by_video_) most = std::max(most, playbacks.counted.size());
  return most;
}

void Party::match_reservations() {
  if (reservations_.empty()) return;
  const std::size_t wanted = std::max<std::size_t>(size(), 1);
  while (reservations_.size() < wanted)
    reservations_.push_back(admission_.duplicate(*reservations_.front()));
  reservations_.resize(wanted);
}

}  // namespace tessera::server
