#include <algorithm>
#include <array>

#include "resize/layout.hpp"
#include "resize/variant.hpp"

namespace tessera::resize {
namespace {

/// Rough microseconds of work, which measurements then correct.
struct Rates {
  double decode_byte;
  double decode_pixel;
  double encode_pixel;
};

/// In the order of `Format`.
constexpr std::array<Rates, 8> kRates{{{0.012, 0.006, 0.008},
                                       {0.010, 0.012, 0.150},
                                       {0.060, 0.010, 0.120},
                                       {0.010, 0.015, 0.400},
                                       {0.100, 0.040, 0.600},
                                       {0.100, 0.060, 0},
                                       {0.004, 0.012, 0},
                                       {0, 0, 0}}};
constexpr double kOverhead = 2000;

/// How much of its history an average keeps with each new sample.
constexpr double kMemory = 0.95;

double estimate(const Variant& input, Size output, Format format) {
  const Rates& reading = kRates.at(static_cast<std::size_t>(input.format));
  const Size size{input.width, input.height};
  const int shrink = input.format == Format::jpeg ? jpeg_load_shrink(size, output) : 1;
  const double decoded = static_cast<double>(size.pixels()) / (shrink * shrink);
  const double encoding = kRates.at(static_cast<std::size_t>(format)).encode_pixel;
  return kOverhead + reading.decode_byte * static_cast<double>(input.bytes) +
         input.source.frames *
             (reading.decode_pixel * decoded + encoding * static_cast<double>(output.pixels()));
}

Size output_size(const Layout& layout) {
  return {std::max(1, layout.padded.width), std::max(1, layout.padded.height)};
}

}  // namespace

void CostModel::Line::add(double at, double value) {
  weight = weight * kMemory + 1;
  x = x * kMemory + at;
  y = y * kMemory + value;
  xx = xx * kMemory + at * at;
  xy = xy * kMemory + at * value;
}

double CostModel::Line::predict(double at, double default_slope) const {
  if (weight == 0) return at * default_slope;
  const double mean_x = x / weight;
  const double mean_y = y / weight;
  const double variance = xx / weight - mean_x * mean_x;
  // Samples of much the same size say nothing about the slope.
  const bool spread = variance > 0.01 * mean_x * mean_x;
  const double slope = spread ? (xy / weight - mean_x * mean_y) / variance : default_slope;
  return mean_y + std::clamp(slope, 0.0, mean_y / std::max(mean_x, 1.0)) * (at - mean_x);
}

void CostModel::record_resize(const Variant& input, const Variant& output, Cost cpu) {
  if (output.format == Format::json) return;
  const double ratio = static_cast<double>(cpu.count()) /
                       estimate(input, {output.width, output.height}, output.format);
  const Lock lock(mutex_);
  double& correction = correction_.at(static_cast<std::size_t>(input.format));
  correction = correction * kMemory + ratio * (1 - kMemory);
}

void CostModel::record_fetch(std::uint64_t bytes, Cost elapsed) {
  const Lock lock(mutex_);
  fetches_.add(static_cast<double>(bytes), static_cast<double>(elapsed.count()));
}

Cost CostModel::resize_cost(const Variant& input, const Transform& transform) const {
  const Layout layout = lay_out(input.source, transform);
  const double estimated = estimate(input, output_size(layout), layout.format);
  const Lock lock(mutex_);
  const double correction = correction_.at(static_cast<std::size_t>(input.format));
  return Cost(static_cast<Cost::rep>(estimated * correction));
}

Cost CostModel::fetch_cost(std::uint64_t bytes) const {
  constexpr double kMicrosecondsPerByte = 0.01;
  const Lock lock(mutex_);
  return Cost(
      static_cast<Cost::rep>(fetches_.predict(static_cast<double>(bytes), kMicrosecondsPerByte)));
}

bool CostModel::fetch_is_cheaper(const Variant& input, const Transform& transform) const {
  if (const Lock lock(mutex_); fetches_.weight == 0) return false;
  // The rendition is taken to be as dense as the input.
  const std::uint64_t pixels = output_size(lay_out(input.source, transform)).pixels();
  const std::uint64_t bytes = input.bytes * pixels / Size{input.width, input.height}.pixels();
  return fetch_cost(bytes) < resize_cost(input, transform);
}

}  // namespace tessera::resize
