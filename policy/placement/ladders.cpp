#include "policy/placement/ladders.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace tessera::policy {
namespace {

/// Besides the named sizes; the most requested are taken.
constexpr std::size_t kMostSpareRungs = 24;
/// Bytes grow with this power of the width, which is a little less than with the area.
constexpr double kGrowth = 1.7;

}  // namespace

Ladders::Ladders(const Library& library, const RequestCounts& request_counts,
                 const CostTable& costs, std::vector<double> parent_ratios)
    : library_(library),
      request_counts_(request_counts),
      costs_(costs),
      parent_ratios_(std::move(parent_ratios)),
      mean_bytes_(library.rungs().size()),
      spare_rungs_(parent_ratios_.size()) {
  std::vector<double> images(mean_bytes_.size());
  std::vector<double> requests(mean_bytes_.size());
  for (ImageId image = 0; image < library.images().size(); ++image) {
    const auto counts = request_counts.of(image);
    // What is never resized may be no image, and says nothing of originals.
    if (counts.size() == 1 && counts.front().rung == Library::kOriginal) continue;
    for (const RequestCounts::Count& count : counts) {
      requests[count.rung] += RequestCounts::total(count);
      if (count.bytes == 0) continue;
      double& mean = mean_bytes_[count.rung];
      mean += (static_cast<double>(count.bytes) - mean) / ++images[count.rung];
    }
  }
  choose_spare_rungs(requests);
}

void Ladders::choose_spare_rungs(const std::vector<double>& requests) {
  std::vector<RungId> by_requests(requests.size() - 1);
  std::iota(by_requests.begin(), by_requests.end(), Library::kOriginal + 1);
  std::ranges::stable_sort(by_requests, std::greater(), [&](RungId id) { return requests[id]; });
  for (const RungId id : by_requests) {
    const Rung& rung = library_.rungs()[id];
    std::vector<RungId>& spare = spare_rungs_.at(rung.family);
    const bool popular = requests[id] > 0 && spare.size() < kMostSpareRungs;
    if (rung.may_be_parent && (rung.named || popular)) spare.push_back(id);
  }
}

std::vector<Step> Ladders::of(ImageId image) const {
  std::vector<Step> steps;
  bool is_resized = false;
  bool needs_original = false;
  for (const RequestCounts::Count& count : request_counts_.of(image)) {
    steps.push_back(
        {count.rung, library_.width(image, count.rung), count.bytes, RequestCounts::total(count)});
    is_resized = is_resized || count.rung != Library::kOriginal;
    needs_original = needs_original || !library_.rungs()[count.rung].at_origin;
  }
  const auto add_spare = [&](RungId rung) {
    if (std::ranges::find(steps, rung, &Step::rung) != steps.end()) return;
    steps.push_back({rung, library_.width(image, rung)});
  };
  if (is_resized)
    std::ranges::for_each(spare_rungs_.at(library_.images()[image].family), add_spare);
  if (needs_original) add_spare(Library::kOriginal);
  std::ranges::stable_sort(steps, {}, &Step::width);

  std::vector<std::ptrdiff_t> known;
  for (std::ptrdiff_t i = 0; i < std::ssize(steps); ++i) {
    if (steps[i].bytes > 0) known.push_back(i);
  }
  if (known.empty()) return {};
  for (std::ptrdiff_t i = 0; i < std::ssize(steps); ++i) {
    const auto nearest = std::ranges::min(known, {}, [i](auto at) { return std::abs(at - i); });
    if (nearest != i) steps[i].bytes = estimate(steps[nearest], steps[i]);
  }
  return steps;
}

std::uint64_t Ladders::estimate(const Step& known, const Step& unknown) const {
  const bool by_means = mean_bytes_[known.rung] > 0 && mean_bytes_[unknown.rung] > 0;
  const double factor = by_means ? mean_bytes_[unknown.rung] / mean_bytes_[known.rung]
                                 : std::pow(unknown.width / known.width, kGrowth);
  return static_cast<std::uint64_t>(
      std::clamp(static_cast<double>(known.bytes) * factor, 1., 1e15));
}

Step Ladders::source_of(ImageId image, const Step& wanted) const {
  if (library_.rungs()[wanted.rung].at_origin) return wanted;
  Step widest = wanted;
  for (const RequestCounts::Count& count : request_counts_.of(image)) {
    const Step step{count.rung, library_.width(image, count.rung), count.bytes};
    if (step.bytes == 0) continue;
    if (step.rung == Library::kOriginal) return step;
    if (step.width > widest.width) widest = step;
  }
  Step original{Library::kOriginal, library_.width(image, Library::kOriginal)};
  original.bytes = estimate(widest, original);
  return original;
}

double Ladders::miss_ms(ImageId image, const Step& wanted) const {
  const Step source = source_of(image, wanted);
  const double resize = source.rung == wanted.rung ? 0 : costs_.resize(source.width, wanted.width);
  return costs_.disk(source.bytes) + costs_.origin(source.bytes) + resize;
}

double Ladders::hit_ms(ImageId image, const Step& stored, const Step& wanted,
                       const Delay& tier) const {
  if (stored.rung == wanted.rung) return tier(stored.bytes);
  const Rung& parent = library_.rungs()[stored.rung];
  const Rung& child = library_.rungs()[wanted.rung];
  const double ratio = parent_ratios_.at(library_.images()[image].family);
  const bool suits = parent.may_be_parent && child.may_have_parent &&
                     parent.quality >= child.quality && stored.width >= ratio * wanted.width;
  if (wanted.rung == Library::kOriginal || (stored.rung != Library::kOriginal && !suits)) {
    return std::numeric_limits<double>::infinity();
  }
  return tier(stored.bytes) + costs_.resize(stored.width, wanted.width);
}

}  // namespace tessera::policy
