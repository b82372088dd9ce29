#pragma once

#include <atomic>
#include <memory>

#include "server/base/flights.hpp"
#include "server/base/memo.hpp"
#include "server/video/admission.hpp"
#include "server/video/audience.hpp"
#include "server/video/learner.hpp"
#include "storage/work_queue.hpp"

namespace tessera::server {

/// What all requests for video share. Thread-safe.
struct Videos {
  using Learned = std::vector<std::weak_ptr<Rendition>>;

  Videos(const config::Settings& settings, storage::Store& store)
      : admission(settings, store), audience(admission, settings.video.viewer_timeout) {}

  Admission admission;
  Audience audience;

  Memo<std::shared_ptr<const Profile>> profiles{std::chrono::minutes(10)};
  Flights<std::shared_ptr<const Profile>> profiling;
  std::atomic<unsigned> tables_in_hand = 0;

  StreamIndex index;
  Learner learner{index};  ///< For the `parser` thread alone.
  Flights<bool> reading_playlists;
  /// By the version of each playlist that has been read.
  Memo<std::shared_ptr<const Learned>> learned{std::chrono::hours(6), 16384};
  std::atomic<std::size_t> playlist_bytes_waiting = 0;
  std::atomic<unsigned> reading_ahead = 0;

  storage::WorkQueue parser{"video-parser", 1};
};

}  // namespace tessera::server
