#include "policy/streams/array.hpp"

#include <algorithm>
#include <array>
#include <cassert>
#include <tuple>

namespace tessera::policy::streams {
namespace {

constexpr std::array<std::string_view, 4> kTrackingNames{"none", "lru", "lfu", "explicit"};

}  // namespace

std::string_view name_of(Tracking tracking) {
  return kTrackingNames.at(static_cast<std::size_t>(tracking));
}

std::string_view describe(Refusal refusal) {
  if (refusal == Refusal::link_full) return "the link is full";
  return refusal == Refusal::disks_full ? "every disk with this video is full"
                                        : "no working disk holds this video";
}

Array::Array(ArrayOptions options) : options_(std::move(options)), rates_(options_.ageing) {
  const auto stripe = static_cast<std::size_t>(options_.stripe);
  assert(options_.stripe > 0 && options_.disks.size() % stripe == 0);
  assert(options_.ageing.count() > 0);
  for (std::size_t first = 0; first < options_.disks.size(); first += stripe) {
    ArrayDisk poorest = options_.disks[first];
    for (const ArrayDisk& disk : std::span(options_.disks).subspan(first, stripe)) {
      poorest.model.rate = std::min(poorest.model.rate, disk.model.rate);
      poorest.model.seek = std::max(poorest.model.seek, disk.model.seek);
      poorest.model.rotation = std::max(poorest.model.rotation, disk.model.rotation);
      poorest.copy_bytes = std::min(poorest.copy_bytes, disk.copy_bytes);
    }
    groups_.push_back({poorest.model, poorest.copy_bytes * stripe});
  }
}

Admission Array::admit(Seconds now, const Video& video) {
  Title& title = title_of(video);
  title.last_request = now;
  ++title.requests;
  if (options_.tracking == Tracking::explicit_rates) rates_.count(now, video.id);
  Admission admission{reserve(video, title)};
  if (!admission.reservation && admission.reservation.error() != Refusal::link_full) {
    order_copy(video, title, admission);
  }
  drop_if_unused(video.id);
  return admission;
}

tl::expected<Reservation, Refusal> Array::retry(const Video& video) {
  const auto reservation = reserve(video, title_of(video));
  drop_if_unused(video.id);
  return reservation;
}

Reservation Array::impose(const Video& video) {
  const std::vector<Group> groups = sources(title_of(video));
  const Reservation reservation = open(video, std::nullopt);
  if (!groups.empty()) move(reservation, groups.front());
  drop_if_unused(video.id);
  return reservation;
}

tl::expected<Reservation, Refusal> Array::admit_relayed(const Video& video) {
  if (loss_allowance(*video.demand) < 0) return tl::unexpected(Refusal::link_full);
  return open(video, std::nullopt);
}

void Array::release(Reservation reservation) {
  const auto found = streams_.find(reservation);
  if (found == streams_.end()) return;
  move(reservation, std::nullopt);
  link_ -= *found->second.demand;
  drop_if_unused(found->second.video);
  streams_.erase(found);
}

std::optional<Group> Array::group_of(Reservation reservation) const {
  const auto found = streams_.find(reservation);
  return found == streams_.end() ? std::nullopt : found->second.group;
}

std::vector<Copy> Array::disk_lost(std::size_t disk) {
  const Group group = disk / options_.stripe;
  groups_.at(group).lost_disks.insert(disk);
  std::vector<Copy> lost;
  for (auto& [video, title] : titles_) {
    evacuate(title, group);
    if (const auto copy = title.copies.find(group); copy != title.copies.end()) {
      lost.push_back({video, group, copy->second.serial});
    }
  }
  for (const Copy& copy : lost) discard(copy);
  std::erase_if(titles_, [](const auto& entry) { return entry.second.unused(); });
  return lost;
}

void Array::disk_back(std::size_t disk) {
  groups_.at(disk / options_.stripe).lost_disks.erase(disk);
}

GroupLoad Array::load(Group group) const {
  const DiskGroup& disks = groups_.at(group);
  return {.streams = disks.load.streams(),
          .mean_rate = disks.load.mean_rate(),
          .busy = busy(group),
          .loss = disks.model.loss(disks.load, options_.stripe),
          .copies = disks.copies,
          .copy_bytes = disks.used,
          .lost = !disks.lost_disks.empty()};
}

Array::Title& Array::title_of(const Video& video) {
  assert(video.demand && (!video.home || *video.home < groups_.size()));
  Title& title = titles_[video.id];
  title.home = video.home;
  return title;
}

void Array::drop_if_unused(std::uint64_t video) {
  const auto found = titles_.find(video);
  if (found != titles_.end() && found->second.unused()) titles_.erase(found);
}

double Array::busy(Group group) const {
  const DiskGroup& disks = groups_[group];
  if (disks.load.streams() == 0) return 0;
  const Seconds positioning = disks.model.seek + disks.load.streams() * disks.model.rotation;
  return positioning / kRoundLength + disks.load.mean_rate() / (options_.stripe * disks.model.rate);
}

void Array::sort_by_load(std::vector<Group>& groups) const {
  std::ranges::sort(groups, {}, [&](Group group) {
    return std::tuple(busy(group), groups_[group].load.mean_rate(), groups_[group].used, group);
  });
}

std::vector<Group> Array::sources(const Title& title) const {
  std::vector<Group> groups;
  if (title.home) groups.push_back(*title.home);
  for (const auto& [group, copy] : title.copies) {
    if (copy.finished && group != title.home) groups.push_back(group);
  }
  std::erase_if(groups, [&](Group group) { return !groups_[group].lost_disks.empty(); });
  sort_by_load(groups);
  return groups;
}

double Array::loss_allowance(const Demand& demand) const {
  if (options_.link_rate == kUnlimited) return options_.loss;
  return options_.loss - link_loss(link_ + demand, options_.link_rate);
}

bool Array::fits(Group group, const Demand& demand, double allowance) const {
  return groups_[group].model.loss(groups_[group].load + demand, options_.stripe) <= allowance;
}

tl::expected<Reservation, Refusal> Array::reserve(const Video& video, const Title& title) {
  const double allowance = loss_allowance(*video.demand);
  if (allowance < 0) return tl::unexpected(Refusal::link_full);
  const std::vector<Group> groups = sources(title);
  for (const Group group : groups) {
    if (fits(group, *video.demand, allowance)) return open(video, group);
  }
  return tl::unexpected(groups.empty() ? Refusal::no_copy : Refusal::disks_full);
}

Reservation Array::open(const Video& video, std::optional<Group> group) {
  const Reservation reservation = ++last_number_;
  streams_[reservation] = {video.id, video.demand};
  link_ += *video.demand;
  move(reservation, group);
  return reservation;
}

void Array::move(Reservation reservation, std::optional<Group> to) {
  Stream& stream = streams_.at(reservation);
  if (stream.group) {
    auto& carried = titles_.at(stream.video).streams;
    carried.at(*stream.group).erase(reservation);
    if (carried.at(*stream.group).empty()) carried.erase(*stream.group);
    groups_[*stream.group].load -= *stream.demand;
  }
  stream.group = to;
  if (!to) return;
  titles_.at(stream.video).streams[*to].insert(reservation);
  groups_[*to].load += *stream.demand;
}

void Array::evacuate(Title& title, Group group) {
  while (title.streams.contains(group)) {
    const std::vector<Group> others = sources(title);
    move(*title.streams.at(group).begin(),
         others.empty() ? std::nullopt : std::optional(others.front()));
  }
}

}  // namespace tessera::policy::streams
