#pragma once

#include <atomic>
#include <memory>

#include "policy/streams/cadence.hpp"
#include "server/base/flights.hpp"
#include "server/base/memo.hpp"
#include "server/video/admission.hpp"
#include "server/video/audience.hpp"
#include "server/video/learner.hpp"
#include "storage/work_queue.hpp"

namespace tessera::server {

/// What all requests for video share. Thread-safe.
struct Videos {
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
  /// A digest of the text and the learner's epoch, by the version of each stored playlist that has
  /// been read, and by the key of each relayed one.
  Memo<std::uint64_t> learned{std::chrono::hours(6), 16384};
  Memo<policy::streams::Cadence> cadences{std::chrono::minutes(1)};  ///< By the playlist's key.
  std::atomic<std::size_t> playlist_bytes_waiting = 0;
  std::atomic<unsigned> reading_ahead = 0;

  storage::WorkQueue parser{"video-parser", 1};
};

}  // namespace tessera::server
