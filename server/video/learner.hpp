#pragma once

#include <deque>
#include <unordered_map>

#include "server/video/stream_index.hpp"

namespace tessera::server {

/// What came of reading one playlist.
struct Lesson {
  bool was_readable = false;
  /// The targets of files for which no lifetime may be assumed any longer.
  std::vector<std::string> suspects;
};

/// Keeps an index in step with the playlists that pass, in `kMostListedBytes`. The renditions used
/// longest ago make room. Only `epoch` is thread-safe.
class Learner {
 public:
  explicit Learner(StreamIndex& index) : index_(index) {}

  /// `key` is the playlist's own.
  [[nodiscard]] Lesson learn(std::string_view key, std::string_view entity_tag,
                             std::string_view text, const Resolve& resolve);

  /// Moves on when renditions have been forgotten, and so playlists are worth reading again.
  [[nodiscard]] std::uint64_t epoch() const { return epoch_; }

 private:
  /// What a rendition has in the index, besides the files of its listing.
  struct Holding {
    RenditionPtr rendition;
    std::uint64_t playlist = 0;
    std::deque<std::uint64_t> retired;  ///< Files that players may know from an earlier edition.
    std::size_t most_listed = 0;        ///< By any one edition.
    std::size_t bytes = 0;
  };

  void learn_master(const std::vector<policy::media::Variant>& variants, const Resolve& resolve);
  void learn_rendition(std::uint64_t playlist, const Billing& billing, Listing listing,
                       Lesson& lesson);

  /// Null unless a playlist with this digest has been read, or named by a master.
  [[nodiscard]] RenditionPtr rendition_of(std::uint64_t playlist) const;
  RenditionPtr add_rendition(std::uint64_t playlist);
  /// One that another URL has listed the same segments of, as playlists with a viewer's token do.
  [[nodiscard]] RenditionPtr find_twin(const Listing& listing) const;

  /// Whether other renditions have some of its files, and those are at most half of each.
  [[nodiscard]] bool shares_interludes(const RenditionPtr& rendition, const Listing& listing) const;
  void index_files(const RenditionPtr& rendition, const Listing& listing);
  void retire_files(Holding& holding, const Listing& earlier, const Listing& listing);
  void weigh(Holding& holding, const Listing* listing);
  void make_room();

  StreamIndex& index_;
  std::unordered_map<const Rendition*, Holding> holdings_;
  std::size_t bytes_ = 0;
  std::atomic<std::uint64_t> epoch_ = 0;
};

}  // namespace tessera::server
