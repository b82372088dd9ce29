#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace tessera::storage {

using Duration = std::chrono::milliseconds;
using Time = std::chrono::sys_time<Duration>;

[[nodiscard]] inline Time now() {
  return std::chrono::time_point_cast<Duration>(std::chrono::system_clock::now());
}

/// The hash of a key. Records hold their whole key, so a collision costs only a miss.
using ObjectId = std::uint64_t;

/// A chunk's index, or the hash of a variant's key with the top bit set.
using PartId = std::uint64_t;
inline constexpr PartId kFirstVariant = PartId{1} << 63;

/// Stands for an object's record in the memory tier, which spares reading that from disk.
inline constexpr PartId kRecordPart = kFirstVariant - 1;

/// How long a response may be used.
struct Freshness {
  Time born_at{};  ///< When its age was 0.
  Duration lifetime{};
  Duration stale_while_revalidate{};
  Duration stale_if_error{};
  bool must_revalidate = false;  ///< Never to be served stale.
  bool operator==(const Freshness&) const = default;
};

/// All that is known of one version of an object, but its bytes.
struct Record {
  enum class Kind : std::uint8_t {
    response,
    directory,    ///< Lists the responses for a URL that vary by request headers.
    placeholder,  ///< Holds the renditions of an image whose original was never fetched.
  };

  /// The URL; for one of several responses chosen by Vary, then a newline and what selects it.
  std::string key;
  std::string origin;  ///< Where it came from, and on what terms.
  std::uint64_t version = 0;
  std::uint64_t purge_sequence = 0;  ///< Of the last purge before the origin was asked.
  std::uint64_t chunk_size = 1;
  unsigned status = 0;                  ///< Of a response.
  std::optional<std::uint64_t> length;  ///< Unknown until a chunked response ends.
  std::string headers;                  ///< As they go on the wire.
  /// What another origin response must match to be the same bytes; empty if nothing can prove it.
  std::string validator;
  Freshness freshness;
  std::vector<std::string> tags;

  std::vector<std::string> vary;          ///< The fields that choose among a directory's responses.
  std::vector<std::string> alternatives;  ///< The keys of a directory's responses, oldest first.

  [[nodiscard]] Kind kind() const {
    if (status != 0) return Kind::response;
    return vary.empty() ? Kind::placeholder : Kind::directory;
  }
  [[nodiscard]] std::string_view url() const {
    return std::string_view(key).substr(0, key.find('\n'));
  }
  /// The size of chunk `index`; a whole chunk while the length is unknown.
  [[nodiscard]] std::uint64_t chunk_bytes(PartId index) const;
  /// Whether a part is the whole body.
  [[nodiscard]] bool is_whole(PartId part, std::uint64_t bytes) const {
    return part == 0 && length == bytes;
  }
  bool operator==(const Record&) const = default;
};

/// Where a part is on disk.
struct Location {
  std::uint64_t version = 0;
  std::uint64_t bytes = 0;
  std::uint64_t checksum = 0;
  std::uint64_t disk = 0;
  std::uint64_t file = 0;  ///< A random serial; 0 for a body that format 2 put inside the index.
  Time stored_at{};
  std::string description;   ///< Of a variant.
  bool is_packed = false;    ///< Whether the file is a segment, and not the part's own.
  std::uint64_t offset = 0;  ///< Of the head, in the file.
  std::uint64_t head = 0;    ///< The size of the head, which the body follows.

  [[nodiscard]] bool is_in_index() const { return file == 0; }
  [[nodiscard]] bool has_own_file() const { return file != 0 && !is_packed; }
  [[nodiscard]] bool is_at(const Location& other) const {
    return disk == other.disk && file == other.file && offset == other.offset;
  }
  bool operator==(const Location&) const = default;
};

/// What the index says of a part. Where the record is in the part's head and not in the index,
/// this has a key and all else that a purge is judged by.
struct Listing {
  Location location;
  std::string key;
  std::uint64_t purge_sequence = 0;
  std::vector<std::string> tags;
  bool operator==(const Listing&) const = default;
};

struct Purge {
  /// In place of a host, covers every host.
  static constexpr std::string_view kAnyHost = "*";

  enum class Scope : std::uint8_t { url, prefix, tag };
  Scope scope = Scope::url;
  std::string value;
  bool soft = false;  ///< Expire, but keep for revalidation.
  std::uint64_t sequence = 0;
  bool operator==(const Purge&) const = default;
};

// The encodings of docs/storage-format.md. A decoder gives nothing for bytes that its encoder never
// made.
[[nodiscard]] std::string encode(const Record& record);
[[nodiscard]] std::string encode(const Listing& listing);
[[nodiscard]] std::string encode(const Purge& purge);
[[nodiscard]] std::optional<Record> decode_record(std::string_view bytes);
[[nodiscard]] std::optional<Listing> decode_listing(std::string_view bytes);
[[nodiscard]] std::optional<Purge> decode_purge(std::string_view bytes);

}  // namespace tessera::storage
