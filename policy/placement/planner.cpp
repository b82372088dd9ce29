#include "policy/placement/planner.hpp"

#include <algorithm>
#include <cmath>
#include <map>

namespace tessera::policy {
namespace {

struct Candidate {
  double rank = 0;
  Placed placed;
};

/// How likely a size is to be asked for again, by how often it has been.
class Recurrence {
 public:
  /// Learns from the first half of the period what returned in the second.
  explicit Recurrence(const Ladders& ladders) {
    for (ImageId image = 0; image < ladders.library().images().size(); ++image) {
      for (const RequestCounts::Count& count : ladders.request_counts().of(image)) {
        const double early = ladders.request_counts().early(count);
        if (early == 0) continue;
        Band& band = bands_[band_of(early)];
        ++band.seen;
        band.returned += RequestCounts::total(count) > early ? 1 : 0;
      }
    }
  }

  [[nodiscard]] double operator()(double requests) const {
    const auto band = bands_.find(band_of(requests));
    return band == bands_.end() ? 1 : band->second.returned / band->second.seen;
  }

 private:
  struct Band {
    double seen = 0;
    double returned = 0;
  };

  /// The least count of a band: each of 1 to 9, tens to 99, then powers of ten.
  static double band_of(double requests) {
    if (requests < 10) return requests;
    if (requests < 100) return 10 * std::floor(requests / 10);
    return std::pow(10, std::floor(std::log10(requests)));
  }

  std::map<double, Band> bands_;
};

class Ranking {
 public:
  explicit Ranking(const Ladders& ladders) : ladders_(ladders) {}

  /// `lr` and `mr`: images by their requests, each in the one size that `better` puts first.
  /// Of equals it takes the widest, which can stand in for the others.
  void add_one_size(ImageId image, std::span<const Step> steps, double Step::*better) {
    double requests = 0;
    const Step* best = nullptr;
    for (const Step& step : steps) {
      requests += step.requests;
      if (step.requests > 0 && (best == nullptr || step.*better >= best->*better)) best = &step;
    }
    if (best != nullptr) add(requests, image, *best);
  }

  /// `mrpb`: each size by its requests per byte.
  void add_each_size(ImageId image, std::span<const Step> steps) {
    for (const Step& step : steps) {
      if (step.requests > 0) add(step.requests / static_cast<double>(step.bytes), image, step);
    }
  }

  /// `lgpb`: again and again, the size that saves the most time per byte given those before it.
  /// Requests count with the weight that `recurrence` gives them, if there is one.
  void add_by_gain(ImageId image, std::span<const Step> steps, const Recurrence* recurrence) {
    struct Wanted {
      double weight = 0;
      double ms = 0;               ///< With the sizes chosen so far.
      std::vector<double> ms_via;  ///< With each step.
    };
    std::vector<Wanted> wanted;
    for (const Step& step : steps) {
      if (step.requests == 0) continue;
      Wanted& each = wanted.emplace_back(
          Wanted{step.requests * (recurrence != nullptr ? (*recurrence)(step.requests) : 1),
                 ladders_.miss_ms(image, step), std::vector<double>(steps.size())});
      std::ranges::transform(steps, each.ms_via.begin(), [&](const Step& stored) {
        return ladders_.hit_ms(image, stored, step, ladders_.costs().disk);
      });
    }
    for (;;) {
      std::size_t best = 0;
      double best_gain = 0;
      for (std::size_t k = 0; k < steps.size(); ++k) {
        double gain = 0;
        for (const Wanted& each : wanted)
          gain += each.weight * std::max(each.ms - each.ms_via[k], 0.);
        gain /= static_cast<double>(steps[k].bytes);
        if (gain > best_gain) std::tie(best, best_gain) = std::pair(k, gain);
      }
      if (best_gain == 0) return;
      add(best_gain, image, steps[best]);
      for (Wanted& each : wanted) each.ms = std::min(each.ms, each.ms_via[best]);
    }
  }

  [[nodiscard]] std::vector<Placed> fill(Budget left) && {
    std::ranges::stable_sort(candidates_, std::greater(), &Candidate::rank);
    std::vector<Placed> placed;
    for (auto& [rank, entry] : candidates_) {
      const std::uint64_t bytes = entry.step.bytes + left.entry_overhead;
      entry.in_memory = bytes <= left.memory;
      std::uint64_t& room = entry.in_memory ? left.memory : left.disk;
      if (bytes > room) continue;
      room -= bytes;
      placed.push_back(entry);
    }
    return placed;
  }

 private:
  void add(double rank, ImageId image, const Step& step) {
    candidates_.push_back({rank, {image, false, step}});
  }

  const Ladders& ladders_;
  std::vector<Candidate> candidates_;
};

}  // namespace

std::vector<Placed> place(std::string_view heuristic, const Ladders& ladders,
                          const Budget& budget) {
  std::optional<Recurrence> recurrence;
  if (heuristic == "lgpb-fa") recurrence.emplace(ladders);
  Ranking ranking(ladders);
  for (ImageId image = 0; image < ladders.library().images().size(); ++image) {
    const std::vector<Step> steps = ladders.of(image);
    if (heuristic == "lr") {
      ranking.add_one_size(image, steps, &Step::width);
    } else if (heuristic == "mr") {
      ranking.add_one_size(image, steps, &Step::requests);
    } else if (heuristic == "mrpb") {
      ranking.add_each_size(image, steps);
    } else {
      ranking.add_by_gain(image, steps, recurrence ? &*recurrence : nullptr);
    }
  }
  return std::move(ranking).fill(budget);
}

double expected_ms(const Ladders& ladders, std::span<const Placed> placed) {
  std::vector<Placed> by_image(placed.begin(), placed.end());
  std::ranges::sort(by_image, {}, &Placed::image);
  double requests = 0;
  double total_ms = 0;
  for (ImageId image = 0; image < ladders.library().images().size(); ++image) {
    const auto stored = std::ranges::equal_range(by_image, image, {}, &Placed::image);
    for (const Step& wanted : ladders.of(image)) {
      if (wanted.requests == 0) continue;
      double ms = ladders.miss_ms(image, wanted);
      for (const Placed& each : stored) {
        const Delay& tier = each.in_memory ? ladders.costs().memory : ladders.costs().disk;
        ms = std::min(ms, ladders.hit_ms(image, each.step, wanted, tier));
      }
      requests += wanted.requests;
      total_ms += wanted.requests * ms;
    }
  }
  return requests == 0 ? 0 : total_ms / requests;
}

}  // namespace tessera::policy
