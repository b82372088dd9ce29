#include "server/video/learner.hpp"

#include <algorithm>
#include <unordered_set>

#include "server/http/target.hpp"
#include "server/telemetry/metrics.hpp"
#include "storage/hash.hpp"

namespace tessera::server {
namespace {

namespace media = policy::media;

constexpr std::size_t kBytesOfRendition = 1024;
constexpr std::size_t kBytesOfRetired = 96;
constexpr std::size_t kSpareRetired = 64;

/// A digest of a playlist's key, without the parameters that choose among its editions.
std::uint64_t digest_of_playlist(std::string_view key) {
  std::string lasting(path_of(key));
  char separator = '?';
  for (const std::string_view member : raw_query_members(key)) {
    if (!member.starts_with("_HLS_"))
      lasting.append(1, std::exchange(separator, '&')).append(member);
  }
  return storage::hash(lasting);
}

std::vector<std::uint64_t> digests_of(const Listing& listing) {
  std::vector<std::uint64_t> digests;
  for (const auto* each : {&listing.files, &listing.extras}) {
    for (const ListedFile& file : *each) digests.push_back(storage::hash(file.address.key));
  }
  if (listing.naming) digests.push_back(StreamIndex::digest_of_naming(listing.naming->uri));
  return digests;
}

/// Of variants or renditions.
double least_main_rate(const auto& all) {
  double least = 0;
  for (const auto& each : all) {
    if (each.track == media::Track::main && each.rate > 0 && (least == 0 || each.rate < least))
      least = each.rate;
  }
  return least;
}

}  // namespace

Lesson Learner::learn(std::string_view key, std::string_view entity_tag, std::string_view text,
                      const Resolve& resolve) {
  const auto presentation = media::read_presentation(text);
  if (!presentation) return {};
  Lesson lesson{.was_readable = true};
  learn_master(presentation->variants, resolve);

  const Edition edition{storage::hash(key), storage::hash(text), storage::hash(entity_tag)};
  const std::uint64_t own = digest_of_playlist(key);
  const double least_rate = least_main_rate(presentation->renditions);
  std::size_t bytes = 0;
  for (const media::Playlist& playlist : presentation->renditions) {
    auto listing = Listing::of(playlist, edition, resolve);
    bytes += listing ? listing->bytes() : kMostListedBytes;
    lesson.was_readable = bytes <= kMostListedBytes / 2;
    if (!lesson.was_readable) break;
    if (playlist.name.empty()) {
      learn_rendition(own, {}, std::move(*listing), lesson);
    } else {
      // A manifest is its own master. Its query may be a viewer's token.
      const Billing billing{storage::hash(path_of(key)), playlist.track, playlist.rate, least_rate};
      learn_rendition(storage::hash(playlist.name, own), billing, std::move(*listing), lesson);
    }
  }
  make_room();
  return lesson;
}

void Learner::learn_master(const std::vector<media::Variant>& variants, const Resolve& resolve) {
  // Masters that name the same playlists, whatever their tokens, or that share one, are of one
  // programme.
  std::uint64_t by_paths = 0;
  std::uint64_t earlier = 0;
  std::vector<std::pair<RenditionPtr, const media::Variant*>> named;
  for (const media::Variant& variant : variants) {
    const auto address = resolve(variant.uri);
    if (!address) continue;
    by_paths = storage::hash(path_of(address->key), by_paths);
    const std::uint64_t playlist = digest_of_playlist(address->key);
    RenditionPtr rendition = rendition_of(playlist);
    if (!rendition) rendition = add_rendition(playlist);
    if (earlier == 0) earlier = rendition->known().billing.programme;
    named.emplace_back(std::move(rendition), &variant);
  }
  const double least_rate = least_main_rate(variants);
  for (const auto& [rendition, variant] : named) {
    const auto [listing, billing] = rendition->known();
    if (billing.programme != 0) continue;
    rendition->set(
        {listing, {earlier != 0 ? earlier : by_paths, variant->track, variant->rate, least_rate}});
  }
}

void Learner::learn_rendition(std::uint64_t playlist, const Billing& billing, Listing listing,
                              Lesson& lesson) {
  const RenditionPtr own = rendition_of(playlist);
  RenditionPtr rendition = own && own->known().listing ? own : find_twin(listing);
  if (!rendition) rendition = own ? own : add_rendition(playlist);

  Rendition::Known known = rendition->known();
  const auto earlier = known.listing;
  if (earlier && listing.lags_behind(*earlier)) return;
  if (known.billing.programme == 0)
    known.billing = own && billing.programme == 0 ? own->known().billing : billing;
  std::ranges::move(listing.succeed(earlier.get()), std::back_inserter(lesson.suspects));
  known.listing = std::make_shared<const Listing>(std::move(listing));
  rendition->set(known);

  index_files(rendition, *known.listing);
  Holding& holding = holdings_.at(rendition.get());
  if (earlier) retire_files(holding, *earlier, *known.listing);
  weigh(holding, known.listing.get());
}

RenditionPtr Learner::rendition_of(std::uint64_t playlist) const {
  const auto mention = index_.at(playlist);
  return mention && mention->as == Mention::As::playlist ? mention->rendition : nullptr;
}

RenditionPtr Learner::add_rendition(std::uint64_t playlist) {
  auto rendition = std::make_shared<Rendition>();
  index_.put(playlist, {rendition, Mention::As::playlist});
  weigh(holdings_[rendition.get()] = {rendition, playlist}, nullptr);
  return rendition;
}

RenditionPtr Learner::find_twin(const Listing& listing) const {
  const auto same_key = [](const ListedFile& a, const ListedFile& b) {
    return a.address.key == b.address.key;
  };
  for (const std::size_t at : {listing.files.size() / 2, std::size_t{0}}) {
    const auto mention = listing.files.empty()
                             ? std::nullopt
                             : index_.at(storage::hash(listing.files[at].address.key));
    if (!mention || mention->as != Mention::As::media) continue;
    const auto other = mention->rendition->known().listing;
    const bool is_in_step = !listing.is_numbered || !listing.ranges.empty() ||
                            mention->block == listing.files[at].block;
    // Films may share an opening, and a clip is no twin of the whole.
    const bool is_alike = other->live || listing.live
                              ? other->was_live && is_in_step
                              : std::ranges::equal(other->files, listing.files, same_key);
    if (is_alike && other->name == listing.name) return mention->rendition;
  }
  // The Periods of one manifest may share a naming.
  const auto named =
      listing.naming ? index_.at(StreamIndex::digest_of_naming(listing.naming->uri)) : std::nullopt;
  return named && named->rendition->known().listing->name == listing.name ? named->rendition
                                                                          : nullptr;
}

bool Learner::shares_interludes(const RenditionPtr& rendition, const Listing& listing) const {
  std::unordered_map<RenditionPtr, std::size_t> shared;
  for (const ListedFile& file : listing.files) {
    const auto held = index_.at(storage::hash(file.address.key));
    if (held && held->as == Mention::As::media && held->rendition != rendition)
      ++shared[held->rendition];
  }
  return !shared.empty() && std::ranges::all_of(shared, [&](const auto& each) {
    return 2 * each.second <=
           std::min(listing.files.size(), each.first->known().listing->files.size());
  });
}

void Learner::index_files(const RenditionPtr& rendition, const Listing& listing) {
  using As = Mention::As;
  const bool has_interludes = shares_interludes(rendition, listing);
  // Extras first, so that a file which is both is noted as media.
  for (const auto* each : {&listing.extras, &listing.files}) {
    for (const ListedFile& file : *each) {
      const std::uint64_t digest = storage::hash(file.address.key);
      const auto held = index_.at(digest);
      if (held && (held->as == As::playlist || held->as == As::interlude)) continue;
      // Key frames are often ranges of another rendition's files.
      if (held && file.use == ListedFile::Use::key_frames) continue;
      const bool is_anothers = held && held->rendition != rendition && held->as != As::key_frames;
      if (is_anothers && has_interludes && held->as == As::media) {
        index_.put(digest, {held->rendition, As::interlude});
      } else if (!is_anothers || listing.live) {  // A clip leaves its files to the whole.
        index_.put(digest, {rendition, static_cast<As>(file.use), file.block});
      }
    }
  }
  if (!listing.naming) return;
  // Times give other blocks than the list does, so one that is not listed yet is taken for the
  // next.
  const bool follows_list = listing.naming->is_by_time && !listing.files.empty();
  index_.put(StreamIndex::digest_of_naming(listing.naming->uri),
             {rendition, Mention::As::naming, follows_list ? listing.files.back().block + 1 : 0,
              follows_list ? 0 : listing.naming->step});
}

void Learner::retire_files(Holding& holding, const Listing& earlier, const Listing& listing) {
  const std::vector<std::uint64_t> digests = digests_of(listing);
  const std::unordered_set<std::uint64_t> listed(digests.begin(), digests.end());
  std::erase_if(holding.retired, [&](std::uint64_t digest) { return listed.contains(digest); });
  for (const std::uint64_t digest : digests_of(earlier)) {
    if (!listed.contains(digest)) holding.retired.push_back(digest);
  }
  holding.most_listed = std::max({holding.most_listed, listed.size(), earlier.files.size()});
  for (; holding.retired.size() > 2 * holding.most_listed + kSpareRetired;
       holding.retired.pop_front()) {
    index_.erase(holding.retired.front(), *holding.rendition);
  }
}

void Learner::weigh(Holding& holding, const Listing* listing) {
  const std::size_t bytes = kBytesOfRendition + holding.retired.size() * kBytesOfRetired +
                            (listing != nullptr ? listing->bytes() : 0);
  metrics::adjust(metrics::Gauge::listed_bytes, static_cast<std::int64_t>(bytes - holding.bytes));
  bytes_ += bytes - std::exchange(holding.bytes, bytes);
}

void Learner::make_room() {
  if (bytes_ <= kMostListedBytes) return;
  std::vector<std::pair<std::chrono::steady_clock::time_point, const Rendition*>> by_use;
  by_use.reserve(holdings_.size());
  for (const auto& [rendition, holding] : holdings_)
    by_use.emplace_back(rendition->used_at(), rendition);
  std::ranges::sort(by_use);
  // An eighth more, so that the sorting is rare.
  for (auto next = by_use.begin(); bytes_ > kMostListedBytes - kMostListedBytes / 8; ++next) {
    const Holding holding = std::move(holdings_.extract(next->second).mapped());
    const auto listing = holding.rendition->known().listing;
    std::vector<std::uint64_t> digests =
        listing ? digests_of(*listing) : std::vector<std::uint64_t>();
    digests.insert(digests.end(), holding.retired.begin(), holding.retired.end());
    digests.push_back(holding.playlist);
    for (const std::uint64_t digest : digests) index_.erase(digest, *holding.rendition);
    metrics::adjust(metrics::Gauge::listed_bytes, -static_cast<std::int64_t>(holding.bytes));
    bytes_ -= holding.bytes;
  }
  ++epoch_;
}

}  // namespace tessera::server
