#include <algorithm>
#include <tuple>

#include "policy/streams/array.hpp"

namespace tessera::policy::streams {
namespace {

std::size_t due(const std::map<std::uint64_t, std::size_t>& targets, std::uint64_t video) {
  const auto found = targets.find(video);
  return found == targets.end() ? 0 : found->second;
}

}  // namespace

bool Array::copy_finished(const Copy& copy) {
  Stored* stored = find(copy);
  if (stored != nullptr) stored->finished = true;
  return stored != nullptr;
}

void Array::copy_failed(const Copy& copy) {
  if (find(copy) != nullptr) discard(copy);
}

std::vector<Copy> Array::forget(std::uint64_t video) {
  std::vector<Copy> copies;
  if (const auto title = titles_.find(video); title != titles_.end()) {
    for (const auto& [group, stored] : title->second.copies) {
      copies.push_back({video, group, stored.serial});
    }
  }
  for (const Copy& copy : copies) discard(copy);
  return copies;
}

std::vector<Copy> Array::copies_of(std::uint64_t video) const {
  std::vector<Copy> copies;
  if (const auto title = titles_.find(video); title != titles_.end()) {
    for (const auto& [group, stored] : title->second.copies) {
      if (stored.finished) copies.push_back({video, group, stored.serial});
    }
  }
  return copies;
}

void Array::order_copy(const Video& video, Title& title, Admission& admission) {
  const std::vector<Group> from = sources(title);
  if (video.home && from.empty()) return;
  if (options_.tracking == Tracking::none && !from.empty()) return;
  const auto unfinished = [](const auto& entry) { return !entry.second.finished; };
  if (std::ranges::any_of(title.copies, unfinished)) return;

  Protected kept;
  if (options_.tracking == Tracking::explicit_rates && video.home) {
    // Targets share out one place a group, which the homes alone would use up.
    kept.worth = rates_.rate(video.id) / static_cast<double>(title.copies.size() + 1);
  } else if (options_.tracking == Tracking::explicit_rates) {
    const auto working = [](const DiskGroup& group) { return group.lost_disks.empty(); };
    kept.targets = rates_.targets(std::ranges::count_if(groups_, working));
    if (from.size() >= due(kept.targets, video.id)) return;
  }
  const auto group = make_room(video.bytes, destinations(video, title), kept, admission.drop);
  if (!group) return;

  title.copies[*group] = {++last_number_, video.bytes};
  groups_[*group].used += video.bytes;
  ++groups_[*group].copies;
  admission.make = CopyOrder{{video.id, *group, last_number_}};
  if (!from.empty()) admission.make->from = from.front();
}

std::vector<Group> Array::destinations(const Video& video, const Title& title) const {
  const double allowance = loss_allowance(*video.demand);
  std::vector<Group> groups;
  for (Group group = 0; group < groups_.size(); ++group) {
    if (groups_[group].lost_disks.empty() && groups_[group].room >= video.bytes &&
        group != title.home && !title.copies.contains(group) &&
        fits(group, *video.demand, allowance)) {
      groups.push_back(group);
    }
  }
  sort_by_load(groups);
  return groups;
}

double Array::worth(std::uint64_t video, const Title& title) const {
  if (options_.tracking == Tracking::implicit_lfu) return static_cast<double>(title.requests);
  if (options_.tracking != Tracking::explicit_rates) return 0;
  return rates_.rate(video) / static_cast<double>(title.home ? title.copies.size() : 1);
}

std::vector<Copy> Array::victims(const std::vector<Group>& groups, const Protected& kept) const {
  std::vector<bool> wanted(groups_.size());
  for (const Group group : groups) wanted[group] = true;

  std::vector<std::tuple<double, Seconds, std::uint64_t, std::uint64_t, Group>> ranked;
  for (const auto& [video, title] : titles_) {
    if (title.copies.empty() || title.places() <= due(kept.targets, video)) continue;
    const double value = worth(video, title);
    if (value >= kept.worth) continue;
    for (const auto& [group, stored] : title.copies) {
      if (!wanted[group] || !stored.finished || title.streams.contains(group)) continue;
      ranked.emplace_back(value, title.last_request, stored.serial, video, group);
    }
  }
  std::ranges::sort(ranked);
  std::vector<Copy> copies;
  copies.reserve(ranked.size());
  for (const auto& [value, last_request, serial, video, group] : ranked) {
    copies.push_back({video, group, serial});
  }
  return copies;
}

std::optional<Group> Array::make_room(std::uint64_t bytes, const std::vector<Group>& groups,
                                      const Protected& kept, std::vector<Copy>& dropped) {
  if (groups.empty()) return std::nullopt;
  std::vector<std::uint64_t> free(groups_.size());
  for (const Group group : groups) {
    free[group] = groups_[group].room - groups_[group].used;
    if (free[group] >= bytes) return group;
  }
  // Nothing is dropped until one group is known to yield enough.
  const std::vector<Copy> candidates = victims(groups, kept);
  for (auto last = candidates.begin(); last != candidates.end(); ++last) {
    free[last->group] += find(*last)->bytes;
    if (free[last->group] < bytes) continue;
    std::copy_if(candidates.begin(), last + 1, std::back_inserter(dropped),
                 [&](const Copy& copy) { return copy.group == last->group; });
    for (const Copy& copy : dropped) discard(copy);
    return last->group;
  }
  return std::nullopt;
}

Array::Stored* Array::find(const Copy& copy) {
  const auto title = titles_.find(copy.video);
  if (title == titles_.end()) return nullptr;
  const auto stored = title->second.copies.find(copy.group);
  const bool same = stored != title->second.copies.end() && stored->second.serial == copy.serial;
  return same ? &stored->second : nullptr;
}

void Array::discard(const Copy& copy) {
  Title& title = titles_.at(copy.video);
  groups_[copy.group].used -= title.copies.at(copy.group).bytes;
  --groups_[copy.group].copies;
  title.copies.erase(copy.group);
  if (title.home != copy.group) evacuate(title, copy.group);
  drop_if_unused(copy.video);
}

}  // namespace tessera::policy::streams
