#include "server/video/listing.hpp"

#include <algorithm>
#include <unordered_map>

#include "storage/hash.hpp"

namespace tessera::server {
namespace {

namespace media = policy::media;
using Use = ListedFile::Use;
using FilesByKey = std::unordered_map<std::string_view, const ListedFile*>;

/// How many segments a cached copy of a playlist may be behind another.
constexpr std::uint64_t kMostLag = 6;

/// With its place in the index.
std::size_t bytes_of(const ListedFile& file) {
  constexpr std::size_t kOverhead = 96;
  return sizeof file + kOverhead + file.address.key.size() + file.address.target.size();
}

/// Gathers the files of a playlist, within a limit.
class Gatherer {
 public:
  Gatherer(Listing& listing, const Resolve& resolve) : listing_(listing), resolve_(resolve) {}

  void add_segments(const media::Playlist& playlist) {
    const media::Segment* last = nullptr;  // That of the last file.
    std::uint64_t sequence = playlist.first_sequence;
    for (const media::Segment& segment : playlist.segments) {
      listing_.duration += segment.duration;
      listing_.target_duration = std::max(listing_.target_duration, segment.duration);
      if (segment.range)
        listing_.ranges.push_back({segment.duration, static_cast<double>(segment.range->length)});
      const bool continues_file = last != nullptr && segment.range && last->uri == segment.uri;
      const bool is_here = !segment.is_gap && (continues_file || add(listing_.files, segment.uri,
                                                                     {.block = sequence}));
      if (is_here) {
        ListedFile& file = listing_.files.back();
        file.sequence = sequence;
        file.duration += segment.duration;
        file.end = segment.range ? segment.range->offset + segment.range->length : 0;
        file.date = segment.date.empty() ? 0 : storage::hash(segment.date);
        last = &segment;
      }
      ++sequence;
    }
    if (listing_.ranges.size() != playlist.segments.size()) listing_.ranges = {};
  }

  void add_extras(const media::Playlist& playlist) {
    for (const media::PartialSegment& part : playlist.parts) {
      add(listing_.extras, part.uri,
          {.use = Use::part, .block = part.sequence, .sequence = part.sequence, .end = part.end});
    }
    for (const media::Segment& each : playlist.initialisations)
      add(listing_.extras, each.uri, {.use = Use::initialisation});
    for (std::size_t i = 0; playlist.is_trick_play && i < playlist.segments.size(); ++i) {
      const std::string& uri = playlist.segments[i].uri;
      if (i == 0 || uri != playlist.segments[i - 1].uri)
        add(listing_.extras, uri, {.use = Use::key_frames});
    }
  }

  [[nodiscard]] bool has_overflowed() const { return bytes_ > kMostListedBytes / 2; }

 private:
  bool add(std::vector<ListedFile>& files, std::string_view uri, ListedFile file) {
    auto address = has_overflowed() ? std::nullopt : resolve_(uri);
    if (!address) return false;
    file.address = std::move(*address);
    bytes_ += bytes_of(files.emplace_back(std::move(file)));
    return true;
  }

  Listing& listing_;
  const Resolve& resolve_;
  std::size_t bytes_ = 0;
};

/// Where a key is both a file and an extra, or several files, the last file.
FilesByKey by_key(const Listing& listing) {
  FilesByKey files;
  for (const auto* each : {&listing.extras, &listing.files}) {
    for (const ListedFile& file : *each) files[file.address.key] = &file;
  }
  return files;
}

const ListedFile* find(const FilesByKey& files, const ListedFile& file) {
  const auto found = files.find(file.address.key);
  return found == files.end() ? nullptr : found->second;
}

/// Whether one whole segment is described in two ways.
bool contradicts(const ListedFile& file, const ListedFile& earlier, bool is_numbered) {
  if (earlier.use != Use::media || (is_numbered && file.sequence != earlier.sequence)) return false;
  return (file.end == 0 && file.duration != earlier.duration) ||
         (is_numbered && file.end != earlier.end) ||
         (file.date != 0 && earlier.date != 0 && file.date != earlier.date);
}

bool has_restarted(const Listing& listing, const Listing& earlier, const FilesByKey& known) {
  const Edition& edition = listing.edition;
  const bool was_rewritten = listing.live && edition.url == earlier.edition.url &&
                             edition.text == earlier.edition.text &&
                             edition.entity_tag != earlier.edition.entity_tag;
  const ListedFile* last = listing.files.empty() ? nullptr : find(known, listing.files.back());
  const bool went_back = listing.is_numbered ? listing.next_sequence < earlier.next_sequence
                                             : last != nullptr && last->use == Use::media &&
                                                   last != &earlier.files.back();
  return was_rewritten || went_back ||
         (listing.live && (!earlier.live || listing.broadcast != earlier.broadcast)) ||
         std::ranges::any_of(listing.files, [&](const ListedFile& file) {
           const ListedFile* before = find(known, file);
           return before != nullptr && contradicts(file, *before, listing.is_numbered);
         });
}

/// Files that hold several segments, or segments with no lasting number, are counted on from the
/// earlier ones.
void count_blocks(Listing& listing, const FilesByKey& known) {
  if (listing.files.empty() || (listing.is_numbered && listing.ranges.empty())) return;
  const ListedFile* first = find(known, listing.files.front());
  std::uint64_t block = first != nullptr ? first->block : listing.files.front().block;
  for (ListedFile& file : listing.files) file.block = block++;
  for (ListedFile& extra : listing.extras) extra.block = block - 1;
}

void restore_skipped(Listing& listing, const Listing& earlier) {
  if (listing.files.empty() || !listing.ranges.empty()) return;
  const auto from =
      std::ranges::lower_bound(earlier.files, listing.first_sequence, {}, &ListedFile::sequence);
  const auto to = std::ranges::lower_bound(
      from, earlier.files.end(), listing.files.front().sequence, {}, &ListedFile::sequence);
  const bool fits = listing.files.size() + (to - from) <= media::kMostSegments;
  if (fits) listing.files.insert(listing.files.begin(), from, to);
}

/// The same for the same rendition after a restart, since it chooses the rendition's disk.
std::uint64_t identify(const Listing& listing) {
  std::uint64_t id = listing.naming ? storage::hash(listing.naming->uri) : listing.edition.url;
  if (!listing.files.empty()) {
    id = storage::hash(listing.files.back().address.key,
                       storage::hash(listing.files.front().address.key));
  }
  return std::max<std::uint64_t>(id, 1);
}

}  // namespace

std::optional<Listing> Listing::of(const media::Playlist& playlist, Edition edition,
                                   const Resolve& resolve) {
  Listing listing{.target_duration = playlist.target_duration,
                  .first_sequence = playlist.first_sequence - playlist.skipped,
                  .next_sequence = playlist.first_sequence + playlist.segments.size(),
                  .name = storage::hash(playlist.name),
                  .broadcast = storage::hash(playlist.broadcast),
                  .edition = edition,
                  .is_numbered = playlist.is_numbered,
                  .is_delta = playlist.skipped > 0,
                  .live = !playlist.ended,
                  .was_live = !playlist.ended};
  Gatherer gatherer(listing, resolve);
  if (!playlist.is_trick_play) gatherer.add_segments(playlist);
  gatherer.add_extras(playlist);
  if (gatherer.has_overflowed()) return std::nullopt;
  if (auto address = playlist.naming ? resolve(playlist.naming->uri) : std::nullopt) {
    listing.naming = playlist.naming;
    listing.naming->uri = std::move(address->key);
  }
  return listing;
}

bool Listing::lags_behind(const Listing& earlier) const {
  return live && is_numbered && edition.url != earlier.edition.url &&
         broadcast == earlier.broadcast &&
         next_sequence < earlier.next_sequence + (earlier.live ? 0 : 1) &&
         next_sequence + kMostLag >= earlier.next_sequence;
}

std::vector<std::string> Listing::succeed(const Listing* earlier) {
  FilesByKey known = earlier != nullptr ? by_key(*earlier) : FilesByKey();
  const bool restarted = earlier != nullptr && has_restarted(*this, *earlier, known);
  const bool is_turning_point = restarted || (earlier != nullptr && earlier->live && !live);
  video = earlier != nullptr ? earlier->video : identify(*this);
  was_live = live || (earlier != nullptr && earlier->was_live);
  turned_at = earlier != nullptr ? earlier->turned_at : storage::Time();
  if (is_turning_point || (live && earlier == nullptr)) turned_at = storage::now();
  if (is_delta && earlier != nullptr && !restarted) restore_skipped(*this, *earlier);
  count_blocks(*this, restarted ? FilesByKey() : known);

  std::vector<std::string> suspects;
  if (!live && !is_turning_point) return suspects;
  for (const auto& [key, file] : by_key(*this)) {
    const ListedFile* before = find(known, *file);
    const bool is_same = before != nullptr && before->use == file->use &&
                         before->end == file->end &&
                         (!is_numbered || before->sequence == file->sequence);
    // Another URL may list a longer window of the same broadcast.
    const bool is_past = before == nullptr && earlier != nullptr && is_numbered &&
                         file->use != Use::initialisation &&
                         file->sequence < earlier->first_sequence;
    if (is_turning_point || (!is_same && !is_past && file->use != Use::key_frames))
      suspects.push_back(file->address.target);
    known.erase(key);
  }
  for (const auto& [key, gone] : known) {
    if (is_turning_point) suspects.push_back(gone->address.target);
  }
  return suspects;
}

std::vector<ListedFile>::const_iterator Listing::after(std::uint64_t block) const {
  return std::ranges::upper_bound(files, block, {}, &ListedFile::block);
}

std::size_t Listing::bytes() const {
  std::size_t total = sizeof *this + ranges.size() * sizeof(policy::streams::Sample) +
                      (naming ? naming->uri.size() : 0);
  for (const auto* each : {&files, &extras}) {
    for (const ListedFile& file : *each) total += bytes_of(file);
  }
  return total;
}

}  // namespace tessera::server
