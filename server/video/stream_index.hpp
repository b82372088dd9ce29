#pragma once

#include <array>
#include <boost/unordered/unordered_flat_map.hpp>

#include "server/video/rendition.hpp"

namespace tessera::server {

/// What a key is to a rendition.
struct Mention {
  /// The first are those of `ListedFile::Use`.
  /// An interlude, such as an advertisement, is in several renditions, and so moves no viewer.
  enum class As : std::uint8_t {
    media,
    part,
    initialisation,
    key_frames,
    interlude,
    playlist,
    naming
  };

  RenditionPtr rendition;
  As as = As::media;
  std::uint64_t block = 0;
  std::uint64_t step = 0;  ///< Of a naming. With 0, all that it names are at `block`.
};

/// From keys to the renditions that playlists have listed them in. Thread-safe.
class StreamIndex {
 public:
  struct Found {
    Mention mention;          ///< Never a naming: what one names is media.
    bool adds_query = false;  ///< The key has a query that the playlist did not list.
  };

  /// Where `key` with `Naming::kPlaceholder` in it is noted.
  [[nodiscard]] static std::uint64_t digest_of_naming(std::string_view key);

  /// By the key, its path alone, or a naming that it fits.
  [[nodiscard]] std::optional<Found> find(std::string_view key) const;

  // By the digest of a key.
  [[nodiscard]] std::optional<Mention> at(std::uint64_t digest) const;
  void put(std::uint64_t digest, Mention mention);
  /// Only if it is still that of `owner`.
  void erase(std::uint64_t digest, const Rendition& owner);

 private:
  struct alignas(64) Shard {
    mutable Mutex mutex;
    boost::unordered_flat_map<std::uint64_t, Mention> mentions GUARDED_BY(mutex);
  };

  [[nodiscard]] std::optional<Mention> find_listed_or_named(std::string_view key) const;

  std::array<Shard, 16> shards_;
  // These spare a server without streams all the work, and one without live DASH some.
  std::atomic<bool> has_any_ = false;
  std::atomic<bool> has_namings_ = false;
};

}  // namespace tessera::server
