#pragma once

#include <atomic>
#include <memory>

#include "server/base/flights.hpp"
#include "server/base/memo.hpp"
#include "server/video/listed_segments.hpp"
#include "storage/work_queue.hpp"

namespace tessera::server {

struct Profile;
struct Rendition;

/// What all requests for video share.
struct SharedVideos {
  Memo<std::shared_ptr<const Profile>> profiles{std::chrono::minutes(10)};
  Flights<std::shared_ptr<const Profile>> profiling;
  std::atomic<unsigned> tables_in_hand = 0;
  Flights<bool> reading_playlists;
  /// By video, and by the version of each playlist that has been read.
  Memo<std::shared_ptr<const Rendition>> renditions{std::chrono::hours(6)};
  ListedSegments listed;
  std::mutex admitting;  ///< So that two first requests of one viewer take one reservation.
  std::atomic<unsigned> reading_ahead = 0;
  storage::WorkQueue parser{"video-parser", 1};
};

}  // namespace tessera::server
