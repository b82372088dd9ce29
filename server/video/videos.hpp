#pragma once

#include <atomic>
#include <memory>

#include "policy/base/mutex.hpp"
#include "server/base/flights.hpp"
#include "server/base/memo.hpp"
#include "server/video/admission.hpp"
#include "server/video/listed_segments.hpp"
#include "storage/work_queue.hpp"

namespace tessera::server {

struct PlaylistSummary;

/// What all requests for video share. Thread-safe.
struct Videos {
  Videos(const config::Settings& settings, storage::Store& store)
      : admission(settings, store), audience(settings.video.viewer_timeout) {}

  Admission admission;
  Audience audience;
  /// Held from finding a viewer without a reservation to giving it one, so that two first requests
  /// of one viewer take only one.
  Mutex admitting;

  Memo<std::shared_ptr<const Profile>> profiles{std::chrono::minutes(10)};
  Flights<std::shared_ptr<const Profile>> profiling;
  std::atomic<unsigned> tables_in_hand = 0;

  Flights<bool> reading_playlists;
  /// By video, and by the version of each playlist that has been read.
  Memo<std::shared_ptr<const PlaylistSummary>> summaries{std::chrono::hours(6)};
  ListedSegments listed;
  std::atomic<unsigned> reading_ahead = 0;

  storage::WorkQueue parser{"video-parser", 1};
};

}  // namespace tessera::server
