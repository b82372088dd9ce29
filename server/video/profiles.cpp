#include "server/video/profiles.hpp"

#include <fmt/core.h>

#include <boost/url/parse.hpp>
#include <boost/url/url.hpp>

#include "policy/streams/mp4.hpp"
#include "policy/streams/playlist.hpp"
#include "server/cache/reader.hpp"
#include "server/video/admission.hpp"
#include "server/video/reels.hpp"

namespace tessera::server {

namespace streams = policy::streams;

/// What a playlist says of one video.
struct Rendition {
  std::vector<std::string> keys;         ///< Of its segments; one, if they are ranges of a file.
  std::vector<streams::Sample> samples;  ///< Their bytes are 0 unless the playlist tells.
  bool live = false;
};

namespace {

constexpr std::uint64_t kLargestTables = 16 * config::MiB;
constexpr int kMostBoxes = 16;
constexpr std::size_t kMostSegments = 20'000;
constexpr std::size_t kSegmentsSampled = 64;

/// Some bytes of an object for Tessera's own use, which count as nobody's request.
Task<std::optional<std::string>> peek(const Transaction& asking, Found found, ByteRange range) {
  Transaction own{asking.shared, asking.request, asking.resource};
  own.report.outcome = Outcome::miss;
  const auto record = found.object->record();
  Reader reader(own, std::move(found), record);
  std::string bytes;
  while (range.first <= range.last) {
    const auto piece = co_await reader.read(range);
    if (!piece || piece->slice.size == 0 || piece->slice.append_to(bytes)) co_return std::nullopt;
    range.first += piece->slice.size;
  }
  co_return bytes;
}

/// Runs `work`, which takes too long for an event loop, on the parser's thread.
template <class T>
Task<T> in_background(const Transaction& transaction, std::function<T()> work) {
  const auto start = [&](auto done) {
    transaction.shared.videos.parser.post([&work, done = std::move(done)] { done(work()); });
  };
  co_return co_await await_callback<T>(start);
}

Task<std::optional<streams::Demand>> demand_of_mp4(const Transaction& transaction,
                                                   storage::ObjectPtr object) {
  const auto record = object->record();
  const std::uint64_t length = record->length.value_or(0);
  // With no validator, what is missing cannot be fetched by itself.
  if (record->validator.empty()) co_return std::nullopt;
  const Found found{object};
  std::uint64_t offset = 0;
  for (int boxes = 0; boxes < kMostBoxes && offset < length; ++boxes) {
    ByteRange range{offset, std::min(offset + streams::longest_box_header, length) - 1};
    const auto header = co_await peek(transaction, found, range);
    const auto box = streams::read_box(header.value_or(""), length - offset);
    if (!box || (boxes == 0 && box->type != "ftyp")) break;
    range.last = (offset += box->size) - 1;
    if (box->type != "moov") continue;
    if (box->size > kLargestTables) break;
    const auto moov = co_await peek(transaction, found, range);
    std::function<std::optional<streams::Demand>()> parse =
        [&]() -> std::optional<streams::Demand> {
      const auto movie = streams::read_movie(moov.value_or(""));
      return movie ? std::optional(movie->demand) : std::nullopt;
    };
    co_return co_await in_background(transaction, std::move(parse));
  }
  co_return std::nullopt;
}

/// From the segments that the store knows, or failing those from `current`.
Task<Profile> profile_of_segments(const Transaction& transaction, const Rendition& rendition,
                                  const storage::Object& current) {
  std::vector<std::string> keys;
  std::vector<streams::Sample> sampled;
  const std::size_t count = rendition.keys.size();
  for (std::size_t i = 0; i < count; i += (count + kSegmentsSampled - 1) / kSegmentsSampled) {
    keys.push_back(rendition.keys[i]);
    sampled.push_back(rendition.samples[i]);
  }
  const auto load = [&](auto done) { transaction.store().load_all(keys, std::move(done)); };
  const auto objects = co_await await_callback<std::vector<storage::ObjectPtr>>(load);
  const auto size_of = [](const storage::Object& object) {
    const auto record = object.record();
    return record->status == 200 ? static_cast<double>(record->length.value_or(0)) : 0;
  };
  for (std::size_t i = 0; i < keys.size(); ++i)
    sampled[i].bytes = objects[i] ? size_of(*objects[i]) : 0;
  std::erase_if(sampled, [](const streams::Sample& sample) { return sample.bytes == 0; });
  if (sampled.empty()) sampled.push_back({rendition.samples.front().duration, size_of(current)});

  const auto demand = std::make_shared<streams::Demand>(streams::Demand::of_samples(sampled));
  double bytes = 0;
  for (const streams::Sample& sample : rendition.samples) {
    bytes += demand->mean_rate() * sample.duration.count();
  }
  if (rendition.live) co_return Profile{demand, UINT64_MAX};  // Too large to copy.
  co_return Profile{demand, static_cast<std::uint64_t>(bytes), rendition.keys};
}

/// The key of the object at `uri`, as the playlist of `transaction` names it.
std::optional<std::string> key_of(const Transaction& transaction, std::string_view uri) {
  const auto reference = boost::urls::parse_uri_reference(uri);
  if (!reference) return std::nullopt;
  std::string target(reference->encoded_target());
  const std::string& base = transaction.request.target;
  if (!target.starts_with('/')) target.insert(0, base, 0, base.rfind('/', base.find('?')) + 1);
  boost::urls::url url;
  url.set_encoded_path(target.substr(0, target.find('?'))).normalize_path();
  target.replace(0, target.find('?'), std::string(url.encoded_path()));
  const auto resource = locate(transaction.settings(), transaction.request.host, target);
  return resource ? std::optional(resource->key) : std::nullopt;
}

std::shared_ptr<const Rendition> rendition_of(const Transaction& transaction,
                                              std::string_view text) {
  const auto playlist = streams::read_playlist(text);
  if (!playlist || playlist->segments.empty() || playlist->segments.size() > kMostSegments)
    return {};
  const auto rendition = std::make_shared<Rendition>(Rendition{.live = !playlist->ended});
  for (const streams::Segment& segment : playlist->segments) {
    auto key = key_of(transaction, segment.uri);
    if (!key) return {};
    const bool same_file = !rendition->keys.empty() && *key == rendition->keys.back();
    if (!same_file) rendition->keys.push_back(std::move(*key));
    rendition->samples.push_back(
        {segment.duration, segment.range ? static_cast<double>(segment.range->length) : 0});
  }
  return rendition;
}

std::string name_of_video(std::uint64_t video) { return fmt::format("video {:x}", video); }

}  // namespace

Task<> learn_playlist(const Transaction& transaction, Found found) {
  auto& renditions = transaction.shared.videos.renditions;
  const auto record = found.object->record();
  const std::string version = fmt::format("playlist {:x}", record->version);
  const std::uint64_t length = record->length.value_or(0);
  // Reading a later chunk would carry the fill past the client's first.
  if (record->status != 200 || length == 0 || length > record->chunk_size) co_return;
  auto rendition = renditions.recall(version);
  if (!rendition) {
    const ByteRange whole{0, length - 1};
    const auto text = co_await peek(transaction, std::move(found), whole);
    if (!text) co_return;
    std::function<std::shared_ptr<const Rendition>()> parse = [&] {
      return rendition_of(transaction, *text);
    };
    rendition = co_await in_background(transaction, std::move(parse));
    renditions.remember(version, *rendition);
  }
  if (const auto& known = *rendition) {
    renditions.remember(name_of_video(video_at(known->keys.front())), known);
  }
}

Task<std::shared_ptr<const Profile>> profile_of(const Transaction& transaction,
                                                storage::ObjectPtr object) {
  SharedVideos& videos = transaction.shared.videos;
  const std::string video = name_of_video(object->reel().video);
  const bool is_file = !object->reel().segment;
  const std::string name = is_file ? fmt::format("{} {:x}", video, object->version()) : video;
  if (auto known = videos.profiles.recall(name)) co_return std::move(*known);

  const auto rendition = videos.renditions.recall(video).value_or(nullptr);
  Profile profile{nullptr, UINT64_MAX};
  if (is_file) {
    profile = {nullptr, object->record()->length.value_or(UINT64_MAX), {object->key()}};
    auto demand = co_await demand_of_mp4(transaction, object);
    if (!demand && rendition && rendition->samples.front().bytes > 0) {
      demand = streams::Demand::of_samples(rendition->samples);
    }
    if (demand) profile.demand = std::make_shared<streams::Demand>(*demand);
  } else if (rendition) {
    profile = co_await profile_of_segments(transaction, *rendition, *object);
  }
  const bool measured = profile.demand && profile.demand->mean_rate() > 0;
  if (!measured) {
    const auto rate = static_cast<double>(transaction.settings().video.mean_rate);
    profile.demand = std::make_shared<streams::Demand>(streams::Demand::of_rate(rate));
  }
  auto shared = std::make_shared<const Profile>(std::move(profile));
  // A playlist may yet tell what a segment does not.
  if (measured || is_file) videos.profiles.remember(name, shared);
  co_return shared;
}

}  // namespace tessera::server
