#include "server/video/profiles.hpp"

#include <fmt/core.h>

#include "policy/media/mp4.hpp"
#include "server/cache/reader.hpp"
#include "server/video/admission.hpp"

namespace tessera::server {

namespace streams = policy::streams;

namespace {

using DemandPtr = std::shared_ptr<const streams::Demand>;

constexpr std::uint64_t kLargestTables = 16 * config::MiB;
constexpr int kMostBoxes = 16;
constexpr unsigned kMostTablesAtOnce = 8;
constexpr std::size_t kSegmentsSampled = 64;
/// A demand from fewer segments than this is not kept, since more may be known soon.
constexpr std::size_t kSegmentsToSettle = 8;

/// Null for a file with no tables to read. Fails if they cannot be had just now.
Task<Result<DemandPtr>> demand_of_mp4(Videos& videos, const Transaction& transaction,
                                      storage::ObjectPtr object) {
  const auto record = object->record();
  const std::uint64_t length = record->length.value_or(0);
  // With no validator, what is missing cannot be fetched by itself.
  if (record->validator.empty()) co_return DemandPtr();
  const Found found{object};
  policy::media::MoovSearch search(length, {.most_boxes = kMostBoxes, .needs_ftyp = true});
  while (const auto wanted = search.wanted()) {
    const ByteRange range{wanted->offset, wanted->offset + wanted->size - 1};
    const auto header = co_await peek(transaction, found, range);
    if (!header) co_return tl::unexpected(header.error());
    search.feed(*header);
  }
  const auto tables = search.result();
  if (!tables || tables->size > kLargestTables) co_return DemandPtr();

  auto& in_hand = videos.tables_in_hand;
  const auto put_down = [](std::atomic<unsigned>* count) { --*count; };
  const std::unique_ptr<std::atomic<unsigned>, decltype(put_down)> held(&in_hand, put_down);
  if (++in_hand > kMostTablesAtOnce) co_return fail(503, "too many tables are being read");
  const ByteRange range{tables->offset, tables->offset + tables->size - 1};
  const auto moov = co_await peek(transaction, found, range);
  if (!moov) co_return tl::unexpected(moov.error());
  std::function<DemandPtr()> parse = [&] {
    const auto movie = policy::media::read_movie(*moov);
    return movie ? std::make_shared<streams::Demand>(movie->demand) : nullptr;
  };
  co_return co_await run_on(videos.parser, parse);
}

DemandPtr demand_of_samples(std::span<const streams::Sample> samples) {
  return samples.empty() ? nullptr
                         : std::make_shared<streams::Demand>(streams::Demand::of_samples(samples));
}

/// The sizes of some segments that the store knows, evenly spaced, and of `current`.
Task<std::vector<streams::Sample>> sample_segments(const Transaction& transaction, const Role& role,
                                                   const storage::Object& current) {
  const Listing& listing = *role.listing;
  const std::vector<ListedFile>& files = listing.files;
  const std::size_t step = (files.size() + kSegmentsSampled - 1) / kSegmentsSampled;
  std::vector<std::string> keys;
  for (std::size_t i = 0; i < files.size(); i += step) keys.push_back(files[i].address.key);
  const auto load = [&](auto done) {
    transaction.store().objects().load_all(keys, std::move(done));
  };
  const auto objects = co_await await_callback<std::vector<storage::ObjectPtr>>(load);

  std::vector<streams::Sample> samples;
  const auto add = [&samples](const storage::Object& object, policy::Seconds duration) {
    const auto record = object.record();
    if (record->status == 200 && record->length > 0U)
      samples.push_back({duration, static_cast<double>(*record->length)});
  };
  for (std::size_t i = 0; i < objects.size(); ++i) {
    if (objects[i] && objects[i].get() != &current) add(*objects[i], files[i * step].duration);
  }
  const std::uint64_t block = current.play(0).block;
  const auto next = listing.after(block);
  const bool is_listed = next != files.begin() && std::prev(next)->block == block;
  if (!role.is_part) add(current, is_listed ? std::prev(next)->duration : listing.target_duration);
  co_return samples;
}

/// A demand, and whether asking again could give no better one.
struct Estimate {
  DemandPtr demand;
  bool is_settled = false;
};

Task<Estimate> estimate_file(Videos& videos, const Transaction& transaction,
                             storage::ObjectPtr file, const Listing* listing) {
  const auto of_tables = co_await demand_of_mp4(videos, transaction, file);
  Estimate estimate{of_tables.value_or(nullptr), of_tables.has_value()};
  if (!estimate.demand && listing != nullptr && listing->duration.count() > 0) {
    estimate.demand = demand_of_rate(static_cast<double>(file->record()->length.value_or(0)) /
                                     listing->duration.count());
  }
  co_return estimate;
}

Task<Estimate> estimate(Videos& videos, const Transaction& transaction, storage::ObjectPtr object,
                        const Role& role) {
  const Listing* listing = role.listing.get();
  if (listing != nullptr && !listing->ranges.empty())
    co_return Estimate{demand_of_samples(listing->ranges), !listing->live};
  if (!object->video_role().segment)
    co_return co_await estimate_file(videos, transaction, object, listing);
  if (listing == nullptr) co_return Estimate();
  const auto samples = co_await sample_segments(transaction, role, *object);
  co_return Estimate{demand_of_samples(samples),
                     samples.size() >= std::min(kSegmentsToSettle,
                                                std::max<std::size_t>(listing->files.size(), 1))};
}

}  // namespace

DemandPtr demand_of_rate(double rate) {
  return std::make_shared<streams::Demand>(streams::Demand::of_rate(rate));
}

Task<std::shared_ptr<const Profile>> profile_of(Videos& videos, const Transaction& transaction,
                                                storage::ObjectPtr object, const Role& role) {
  const storage::VideoRole place = object->video_role();
  const std::string name =
      fmt::format("{:x} {:x}", place.video, place.segment ? 0 : object->version());
  const auto known = videos.profiles.recall(name).value_or(nullptr);
  // A copy needs the listing, which a new edition replaces.
  if (known && (known->bytes == UINT64_MAX || !place.segment || !known->listing.expired()))
    co_return known;

  const auto flight = videos.profiling.join(name);
  if (flight.follow) {
    if (auto shared = co_await flight.follow->result()) co_return std::move(*shared);
  }
  const Estimate estimated = co_await estimate(videos, transaction, object, role);
  Profile profile{place.video, estimated.demand};
  if (!profile.demand || profile.demand->mean_rate() == 0) {
    profile.demand = demand_of_rate(
        role.billing.rate > 0 ? role.billing.rate
                              : static_cast<double>(transaction.settings().video.mean_rate));
  }
  if (!place.segment) {
    profile.bytes = object->record()->length.value_or(0);
    profile.key = object->key();
  } else if (role.listing && !role.listing->live) {
    profile.bytes = static_cast<std::uint64_t>(
        std::min(profile.demand->mean_rate() * role.listing->duration.count(), 0x1p62));
    profile.listing = role.listing;
  }
  auto shared = std::make_shared<const Profile>(std::move(profile));
  if (estimated.is_settled) videos.profiles.remember(name, shared);
  if (flight.lead) flight.lead->share(shared);
  co_return shared;
}

}  // namespace tessera::server
