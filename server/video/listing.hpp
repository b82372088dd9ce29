#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "policy/media/playlist.hpp"
#include "policy/streams/loss.hpp"
#include "storage/record.hpp"

namespace tessera::server {

/// Where a client of this Tessera asks for something that a playlist names.
struct Address {
  std::string key;
  std::string target;
};

/// Nothing for a URI that does not lead back here.
using Resolve = std::function<std::optional<Address>(std::string_view uri)>;

/// A file that a playlist names. It holds one segment, or several as byte ranges.
struct ListedFile {
  enum class Use : std::uint8_t { media, part, initialisation, key_frames };

  Address address;
  Use use = Use::media;
  std::uint64_t block = 0;  ///< Consecutive for consecutive files. A part has that of its segment.
  std::uint64_t sequence = 0;  ///< Of the last segment in it.
  policy::Seconds duration{};
  std::uint64_t end = 0;   ///< Of the last range listed of it; 0 for a whole file.
  std::uint64_t date = 0;  ///< A digest of when it was recorded; 0 if that is not said.
};

/// Tells one response with a playlist from others.
struct Edition {
  std::uint64_t url = 0;  ///< With any query of a blocking reload.
  std::uint64_t text = 0;
  std::uint64_t entity_tag = 0;
};

/// What one edition of a playlist says of a rendition, in the cache's keys.
struct Listing {
  /// Fails if its keys and targets would take more than half of `kMostListedBytes`.
  [[nodiscard]] static std::optional<Listing> of(const policy::media::Playlist& playlist,
                                                 Edition edition, const Resolve& resolve);

  /// Whether `earlier` was read from another URL, and shows more of the same broadcast.
  [[nodiscard]] bool lags_behind(const Listing& earlier) const;

  /// Makes it go on from `earlier`, which may be null. Gives the targets of the files that may have
  /// been stored before they were whole, or for another broadcast.
  [[nodiscard]] std::vector<std::string> succeed(const Listing* earlier);

  /// The first of `files` after `block`.
  [[nodiscard]] std::vector<ListedFile>::const_iterator after(std::uint64_t block) const;

  /// Whether all of it is in one file, whose chunks are then its blocks.
  [[nodiscard]] bool is_one_file() const {
    return files.size() == 1 && (!live || files[0].end > 0) && !naming;
  }

  [[nodiscard]] std::size_t bytes() const;

  std::uint64_t video = 0;                      ///< As the policies know the rendition.
  std::vector<ListedFile> files;                ///< In the order of play.
  std::vector<ListedFile> extras;               ///< Those that are not `media`.
  std::vector<policy::streams::Sample> ranges;  ///< Of the segments, if all are byte ranges.
  std::optional<policy::media::Naming> naming;  ///< With a key as its `uri`.
  policy::Seconds duration{};
  policy::Seconds target_duration{};
  std::uint64_t first_sequence = 0;  ///< Before any that a delta update leaves out.
  std::uint64_t next_sequence = 0;
  std::uint64_t name = 0;  ///< Among those of its manifest.
  std::uint64_t broadcast = 0;
  /// When it was first seen live, or last started over or ended. Older copies may be of other
  /// files.
  storage::Time turned_at;
  Edition edition;
  bool is_numbered = true;
  bool is_delta = false;
  bool live = false;
  bool was_live = false;  ///< Or still is.
};

/// Of all listings together.
inline constexpr std::size_t kMostListedBytes = std::size_t{64} << 20;

}  // namespace tessera::server
