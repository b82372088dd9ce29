#include "resize/pipeline/lanczos.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>
#include <memory>
#include <numbers>
#include <span>
#include <vector>

// The sanitizers cannot run the resolver that picks a clone.
#if defined(__x86_64__) && !defined(__SANITIZE_THREAD__) && !defined(__SANITIZE_ADDRESS__)
#define TESSERA_VECTORISED [[gnu::target_clones("arch=x86-64-v3", "default")]]
#else
#define TESSERA_VECTORISED
#endif

namespace tessera::resize {
namespace {

constexpr int kLobes = 3;

/// Rows are padded to whole blocks, so that the compiler vectorises loops over them.
constexpr std::size_t kBlock = 32;

/// One pixel; lanes beyond its bands hold its neighbour's, and are dropped.
using Pixel = float __attribute__((vector_size(4 * sizeof(float))));

/// For each output position along one axis, `taps` weights of consecutive input positions.
struct Kernel {
  int taps = 0;
  std::vector<int> starts;
  std::vector<float> weights;

  std::span<const float> weights_at(std::size_t position) const {
    return std::span(weights).subspan(position * taps, taps);
  }
};

float window(float distance) {
  if (std::abs(distance) >= kLobes) return 0;
  if (std::abs(distance) < 1e-4F) return 1;
  const float angle = distance * std::numbers::pi_v<float>;
  return kLobes * std::sin(angle) * std::sin(angle / kLobes) / (angle * angle);
}

Kernel make_kernel(int from, double extent, int to) {
  const double step = extent / to;
  const double stretch = std::max(step, 1.0);
  Kernel kernel{.taps = std::min(from, static_cast<int>(std::ceil(2 * kLobes * stretch)))};
  for (int position = 0; position < to; ++position) {
    const double centre = (position + 0.5) * step - 0.5;
    const int start = std::clamp(static_cast<int>(std::floor(centre - kLobes * stretch)) + 1, 0,
                                 from - kernel.taps);
    kernel.starts.push_back(start);
    float total = 0;
    for (int tap = 0; tap < kernel.taps; ++tap) {
      total +=
          kernel.weights.emplace_back(window(static_cast<float>((start + tap - centre) / stretch)));
    }
    for (float& weight : std::span(kernel.weights).last(kernel.taps)) weight /= total;
  }
  return kernel;
}

TESSERA_VECTORISED void blend_rows(std::span<const std::uint8_t* const> rows,
                                   std::span<const float> weights, std::span<float> blended) {
  for (std::size_t at = 0; at < blended.size(); at += kBlock) {
    std::array<float, kBlock> sums{};
    for (std::size_t tap = 0; tap < weights.size(); ++tap) {
      const std::uint8_t* samples = rows[tap] + at;
      for (std::size_t lane = 0; lane < kBlock; ++lane) {
        sums[lane] += weights[tap] * static_cast<float>(samples[lane]);
      }
    }
    std::memcpy(&blended[at], sums.data(), sizeof sums);
  }
}

/// Reads and writes up to a `Pixel` beyond the last one.
TESSERA_VECTORISED void blend_columns(const float* row, const Kernel& kernel, std::size_t bands,
                                      float* blended) {
  for (std::size_t position = 0; position < kernel.starts.size(); ++position) {
    const float* samples = row + kernel.starts[position] * bands;
    Pixel sum{};
    for (const float weight : kernel.weights_at(position)) {
      Pixel pixel;
      std::memcpy(&pixel, samples, sizeof pixel);
      sum += weight * pixel;
      samples += bands;
    }
    std::memcpy(blended + position * bands, &sum, sizeof sum);
  }
}

TESSERA_VECTORISED void round_to_bytes(std::span<const float> row, std::uint8_t* __restrict bytes) {
  for (std::size_t at = 0; at < row.size(); at += kBlock) {
    for (std::size_t lane = 0; lane < kBlock; ++lane) {
      // NOLINTNEXTLINE(bugprone-incorrect-roundings): what is negative is clamped anyway.
      bytes[at + lane] = std::clamp(static_cast<int>(row[at + lane] + 0.5F), 0, 255);
    }
  }
}

std::size_t padded_row(int width, int bands) {
  return (static_cast<std::size_t>(width) * bands + 4 + kBlock - 1) / kBlock * kBlock;
}

/// The most recently read rows of an image.
class RowWindow {
 public:
  RowWindow(const vips::VImage& image, int rows)
      : region_(vips_region_new(image.get_image()), g_object_unref),
        stride_(padded_row(image.width(), image.bands())),
        ring_(stride_ * rows),
        rows_(rows) {}

  /// `first` may never decrease.
  std::span<const std::uint8_t* const> from(int first) {
    const int count = static_cast<int>(rows_.size());
    while (next_ < first + count) read_row();
    for (int index = 0; index < count; ++index) rows_[index] = slot(first + index);
    return rows_;
  }

 private:
  std::uint8_t* slot(int row) { return &ring_[row % rows_.size() * stride_]; }

  void read_row() {
    constexpr int kStrip = 16;
    VipsRegion* region = region_.get();
    const VipsRect area{0, next_, region->im->Xsize, kStrip};
    if (next_ % kStrip == 0 && vips_region_prepare(region, &area) != 0) throw vips::VError();
    std::memcpy(slot(next_), VIPS_REGION_ADDR(region, 0, next_), VIPS_REGION_SIZEOF_LINE(region));
    ++next_;
  }

  std::unique_ptr<VipsRegion, decltype(&g_object_unref)> region_;
  std::size_t stride_;
  std::vector<std::uint8_t> ring_;
  std::vector<const std::uint8_t*> rows_;
  int next_ = 0;
};

/// An image in memory, with the metadata of `like`, whose lines are still to be written.
vips::VImage blank(const vips::VImage& like, Size size) {
  vips::VImage image = vips::VImage::new_memory();
  std::array<VipsImage*, 2> inputs{like.get_image(), nullptr};
  if (vips_image_pipeline_array(image.get_image(), VIPS_DEMAND_STYLE_ANY, inputs.data()) != 0) {
    throw vips::VError();
  }
  image.get_image()->Xsize = size.width;
  image.get_image()->Ysize = size.height;
  return image;
}

}  // namespace

vips::VImage lanczos(const vips::VImage& image, Extent extent, Size size) {
  const Kernel down = make_kernel(image.height(), extent.height, size.height);
  const Kernel across = make_kernel(image.width(), extent.width, size.width);
  RowWindow window(image, down.taps);
  std::vector<float> wide(padded_row(image.width(), image.bands()));
  std::vector<float> narrow(padded_row(size.width, image.bands()));
  std::vector<std::uint8_t> line(narrow.size());

  vips::VImage result = blank(image, size);
  for (int y = 0; y < size.height; ++y) {
    blend_rows(window.from(down.starts[y]), down.weights_at(y), wide);
    blend_columns(wide.data(), across, image.bands(), narrow.data());
    round_to_bytes(narrow, line.data());
    if (vips_image_write_line(result.get_image(), y, line.data()) != 0) throw vips::VError();
  }
  return result;
}

}  // namespace tessera::resize
