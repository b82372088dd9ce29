#pragma once

#include <array>
#include <cstdint>
#include <limits>
#include <span>
#include <vector>

#include "policy/policy.hpp"

namespace tessera::policy::streams {

/// Disks and the link work in rounds, in each of which a stream needs one *block* of its video.
inline constexpr Seconds kRoundLength{0.25};
/// Of a longer video, only this much is looked at.
inline constexpr Seconds kLongestVideo{24 * 3600};
inline constexpr double kDefaultLoss = 1e-6;
/// A rate that never is the limit.
inline constexpr double kUnlimited = std::numeric_limits<double>::infinity();

/// A frame or a segment.
struct Sample {
  Seconds duration{};
  double bytes = 0;
};

/// The bytes that some independent streams need in a round, as a random variable. Demands add.
///
/// It is kept as the log moment generating function at fixed points, in 1.4 kB. So adding a stream
/// and estimating the loss take the same short time however many streams there are.
class Demand {
 public:
  /// No stream.
  Demand() = default;

  // One stream. Making one takes some 200 µs and a pass over the input: keep it with its video.

  /// Any of `blocks` is as likely. `peak_rate`, in bytes a second, is for peak allocation.
  [[nodiscard]] static Demand of_blocks(std::span<const double> blocks, double peak_rate);
  [[nodiscard]] static Demand of_samples(std::span<const Sample> samples);
  [[nodiscard]] static Demand of_frames(std::span<const double> frame_bytes, double fps);
  /// Knows no bursts, so it admits more streams than the video's frames would.
  [[nodiscard]] static Demand of_rate(double bytes_per_second);

  Demand& operator+=(const Demand& other) { return add(other, 1); }
  /// `other` must have been added.
  Demand& operator-=(const Demand& other) { return add(other, -1); }
  [[nodiscard]] Demand operator+(const Demand& other) const { return Demand(*this) += other; }
  /// The sum of `copies` independent demands like this one.
  [[nodiscard]] Demand operator*(int copies) const { return Demand().add(*this, copies); }

  /// One stream that plays this track and `other` together.
  [[nodiscard]] Demand with_track(const Demand& other) const {
    Demand both = *this + other;
    both.streams_ = 1;
    return both;
  }

  [[nodiscard]] int streams() const { return streams_; }
  /// The mean and peak rates are in bytes a second.
  [[nodiscard]] double mean_rate() const { return mean_ / kRoundLength.count(); }
  [[nodiscard]] double peak_rate() const { return peak_rate_; }

  /// The large-deviation estimate of the share of bytes that come late when `bytes` can be moved a
  /// round: 0 if the largest blocks fit, 1 if the means do not.
  [[nodiscard]] double loss(double bytes) const;

 private:
  /// With mu the log moment generating function, at one s.
  struct Tilt {
    double mean = 0;      ///< mu'(s)
    double variance = 0;  ///< mu''(s)
    double rarity = 0;    ///< s mu'(s) - mu(s)
  };

  Demand& add(const Demand& other, int times);

  std::array<Tilt, 57> tilts_{};
  double mean_ = 0;
  double largest_ = 0;  ///< A whole number, so that sums are exact.
  double peak_rate_ = 0;
  int streams_ = 0;
};

/// Cuts tracks that play together into blocks. A sample's bytes are spread over its duration.
class Timeline {
 public:
  /// Later samples play from the start again, beside the earlier ones.
  void begin_track();
  void append(Sample sample);

  /// The duration of the longest track.
  [[nodiscard]] Seconds duration() const { return duration_; }
  [[nodiscard]] Demand demand() const;

 private:
  std::vector<double> blocks_;
  Seconds position_{};
  Seconds duration_{};
  double track_peak_rate_ = 0;
  double earlier_peak_rates_ = 0;
};

/// A disk that sweeps once a round and waits one rotation for each stream. The defaults are a
/// spinning disk of the year 2000, on which the published figures rest.
struct DiskModel {
  double rate = 8.5e6;  ///< Bytes a second.
  Seconds seek{0.018};
  Seconds rotation{0.005};

  /// What `stripe` such disks move in a round when every stream reads from each of them.
  [[nodiscard]] double bytes_per_round(int streams, int stripe = 1) const;
  [[nodiscard]] double loss(const Demand& load, int stripe = 1) const;
};

/// `rate` is in bytes a second.
[[nodiscard]] double link_loss(const Demand& load, double rate);

/// Equal groups of striped disks behind one link.
struct Hardware {
  DiskModel disk;
  int stripe = 1;
  int groups = 1;
  double link_rate = kUnlimited;
};

/// Capacities are counted up to this.
inline constexpr int kMostStreams = 1'000'000;

/// How many streams of `video`, spread evenly over the groups, keep the loss of a group plus that
/// of the link within `loss`.
[[nodiscard]] int statistical_capacity(const Demand& video, const Hardware& hardware,
                                       double loss = kDefaultLoss);

/// How many fit when each reserves its peak rate.
[[nodiscard]] int peak_capacity(const Demand& video, const Hardware& hardware);

}  // namespace tessera::policy::streams
