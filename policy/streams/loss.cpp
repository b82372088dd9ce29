#include "policy/streams/loss.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>

namespace tessera::policy::streams {
namespace {

constexpr std::size_t kHistogramPoints = 128;

/// From 2^-32 to 2^-4 per byte, which spans a 100 Gbit link and a single audio stream.
double tilt_at(std::size_t index) { return std::exp2(static_cast<double>(index) / 2 - 32); }

/// Probabilities at even steps down from the largest block. A block is shared between the points
/// on either side, which keeps the mean and errs towards burstiness.
std::array<double, kHistogramPoints> histogram(std::span<const double> blocks, double largest,
                                               double step) {
  std::array<double, kHistogramPoints> shares{};
  const double each = 1 / static_cast<double>(blocks.size());
  for (const double block : blocks) {
    const double place = step > 0 ? (largest - block) / step : 0;
    const auto point = std::min(static_cast<std::size_t>(place), kHistogramPoints - 2);
    const double beyond = std::min(place - static_cast<double>(point), 1.0);
    shares[point] += each * (1 - beyond);
    shares[point + 1] += each * beyond;
  }
  return shares;
}

/// The largest count up to `kMostStreams` that `fits`, which holds for all below it.
template <typename Fits>
int largest_count(Fits fits) {
  int low = 0;
  for (int high = kMostStreams; low < high;) {
    const int middle = high - (high - low) / 2;
    if (fits(middle)) {
      low = middle;
    } else {
      high = middle - 1;
    }
  }
  return low;
}

int on_fullest_group(int streams, const Hardware& hardware) {
  return (streams + hardware.groups - 1) / hardware.groups;
}

}  // namespace

Demand Demand::of_blocks(std::span<const double> blocks, double peak_rate) {
  if (blocks.empty()) return of_rate(0);
  const auto [smallest, largest] = std::ranges::minmax(blocks);
  const double step = (largest - smallest) / (kHistogramPoints - 1);
  const auto shares = histogram(blocks, largest, step);

  Demand demand;
  demand.streams_ = 1;
  demand.mean_ = std::reduce(blocks.begin(), blocks.end()) / static_cast<double>(blocks.size());
  demand.largest_ = std::round(largest);
  demand.peak_rate_ = peak_rate;
  for (std::size_t index = 0; index < demand.tilts_.size(); ++index) {
    // Moments of the distance below the largest block, whose weights cannot overflow.
    const double s = tilt_at(index);
    const double decay = std::exp(-s * step);
    double total = 0, first = 0, second = 0, weight = 1, below = 0;
    for (const double share : shares) {
      total += share * weight;
      first += share * weight * below;
      second += share * weight * below * below;
      weight *= decay;
      below += step;
    }
    const double mean_below = first / total;
    demand.tilts_[index] = {largest - mean_below, second / total - mean_below * mean_below,
                            -s * mean_below - std::log(total)};
  }
  return demand;
}

Demand Demand::of_samples(std::span<const Sample> samples) {
  Timeline timeline;
  for (const Sample& sample : samples) timeline.append(sample);
  return timeline.demand();
}

Demand Demand::of_frames(std::span<const double> frame_bytes, double fps) {
  Timeline timeline;
  for (const double bytes : frame_bytes) timeline.append({Seconds(1 / fps), bytes});
  return timeline.demand();
}

Demand Demand::of_rate(double bytes_per_second) {
  return of_blocks(std::array{bytes_per_second * kRoundLength.count()}, bytes_per_second);
}

Demand& Demand::add(const Demand& other, int times) {
  streams_ += times * other.streams_;
  if (streams_ == 0) return *this = {};  // Sheds rounding errors.
  mean_ += times * other.mean_;
  largest_ += times * other.largest_;
  peak_rate_ += times * other.peak_rate_;
  for (std::size_t index = 0; index < tilts_.size(); ++index) {
    tilts_[index].mean += times * other.tilts_[index].mean;
    tilts_[index].variance += times * other.tilts_[index].variance;
    tilts_[index].rarity += times * other.tilts_[index].rarity;
  }
  return *this;
}

double Demand::loss(double bytes) const {
  if (largest_ <= bytes) return 0;
  if (bytes <= mean_ || bytes < tilts_.front().mean) return 1;
  const double worst = std::min((largest_ - bytes) / mean_, 1.0);
  std::size_t upper = 1;
  while (upper < tilts_.size() && tilts_[upper].mean <= bytes) ++upper;
  if (upper == tilts_.size()) return worst;

  // The s with mu'(s) = bytes lies between two points. The exponent, which matters most, is a
  // cubic through them: its slope in `bytes` is s.
  const Tilt& low = tilts_[upper - 1];
  const Tilt& high = tilts_[upper];
  const double s_low = tilt_at(upper - 1);
  const double s_high = tilt_at(upper);
  const double width = high.mean - low.mean;
  const double t = (bytes - low.mean) / width;
  const double rarity = std::lerp(low.rarity, high.rarity, t * t * (3 - 2 * t)) +
                        width * t * (1 - t) * ((1 - t) * s_low - t * s_high);
  const double s = std::lerp(s_low, s_high, t);
  const double variance = std::lerp(low.variance, high.variance, t);
  if (variance <= 0) return worst;
  return std::min(std::exp(-rarity) / (mean_ * s * s * std::sqrt(2 * std::numbers::pi * variance)),
                  worst);
}

void Timeline::begin_track() {
  earlier_peak_rates_ += track_peak_rate_;
  track_peak_rate_ = 0;
  position_ = {};
}

void Timeline::append(Sample sample) {
  if (!(sample.duration.count() > 0) || position_ >= kLongestVideo) return;
  track_peak_rate_ = std::max(track_peak_rate_, sample.bytes / sample.duration.count());
  const double bytes_per_round = sample.bytes * (kRoundLength / sample.duration);
  const double from = position_ / kRoundLength;
  position_ = std::min(position_ + sample.duration, kLongestVideo);
  duration_ = std::max(duration_, position_);
  const double to = position_ / kRoundLength;
  const auto end = static_cast<std::size_t>(std::ceil(to));
  if (blocks_.size() < end) blocks_.resize(end);
  for (auto block = static_cast<std::size_t>(from); block < end; ++block) {
    const auto start = static_cast<double>(block);
    blocks_[block] += bytes_per_round * (std::min(to, start + 1) - std::max(from, start));
  }
}

Demand Timeline::demand() const {
  // A last round that is not whole is left out, unless it is the only one.
  constexpr double kRounding = 1e-6;
  const auto whole = static_cast<std::size_t>(duration_ / kRoundLength + kRounding);
  const std::size_t count = std::min(std::max<std::size_t>(whole, 1), blocks_.size());
  return Demand::of_blocks(std::span(blocks_).first(count), earlier_peak_rates_ + track_peak_rate_);
}

double DiskModel::bytes_per_round(int streams, int stripe) const {
  if (rate == kUnlimited) return kUnlimited;
  return stripe * rate * std::max((kRoundLength - seek - streams * rotation).count(), 0.0);
}

double DiskModel::loss(const Demand& load, int stripe) const {
  return load.loss(bytes_per_round(load.streams(), stripe));
}

double link_loss(const Demand& load, double rate) { return load.loss(rate * kRoundLength.count()); }

int statistical_capacity(const Demand& video, const Hardware& hardware, double loss) {
  return largest_count([&](int streams) {
    return hardware.disk.loss(video * on_fullest_group(streams, hardware), hardware.stripe) +
               link_loss(video * streams, hardware.link_rate) <=
           loss;
  });
}

int peak_capacity(const Demand& video, const Hardware& hardware) {
  const double block = std::round(video.peak_rate() * kRoundLength.count());
  return largest_count([&](int streams) {
    const int on_group = on_fullest_group(streams, hardware);
    return on_group * block <= hardware.disk.bytes_per_round(on_group, hardware.stripe) &&
           streams * block <= hardware.link_rate * kRoundLength.count();
  });
}

}  // namespace tessera::policy::streams
