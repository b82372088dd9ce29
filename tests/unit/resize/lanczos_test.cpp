#include "resize/pipeline/lanczos.hpp"

#include <gtest/gtest.h>

#include <cmath>
#include <numbers>
#include <random>

namespace tessera::resize {
namespace {

/// One band of pixels, in rows.
struct Plane {
  Size size;
  std::vector<double> values;
};

/// The filter by its definition, along rows. The result is transposed.
Plane resample_rows(const Plane& from, int width) {
  const auto sinc = [](double x) {
    return x == 0 ? 1 : std::sin(std::numbers::pi * x) / (std::numbers::pi * x);
  };
  const double step = 1.0 * from.size.width / width;
  Plane to{{from.size.height, width}};
  for (int x = 0; x < width; ++x) {
    for (int y = 0; y < from.size.height; ++y) {
      double sum = 0;
      double weights = 0;
      for (int tap = 0; tap < from.size.width; ++tap) {
        const double distance = (tap + 0.5 - (x + 0.5) * step) / std::max(step, 1.0);
        const double weight = std::abs(distance) < 3 ? sinc(distance) * sinc(distance / 3) : 0;
        sum += weight * from.values[y * from.size.width + tap];
        weights += weight;
      }
      to.values.push_back(sum / weights);
    }
  }
  return to;
}

TEST(Lanczos, IsTheFilterOfItsDefinitionRoundedOnce) {
  ASSERT_EQ(VIPS_INIT("test"), 0);
  std::mt19937 random(1);
  const auto side = [&] { return static_cast<int>(1 + random() % 70); };
  for (int round = 0; round < 60; ++round) {
    const Size from{side(), side()};
    const Size to{side(), side()};
    const int bands = 1 + round % 4;
    std::vector<std::uint8_t> pixels(from.pixels() * bands);
    for (std::uint8_t& value : pixels) value = random();
    const vips::VImage result =
        lanczos(vips::VImage::new_from_memory(pixels.data(), pixels.size(), from.width, from.height,
                                              bands, VIPS_FORMAT_UCHAR),
                {1.0 * from.width, 1.0 * from.height}, to);
    const auto* made = static_cast<const std::uint8_t*>(result.data());
    for (int band = 0; band < bands; ++band) {
      Plane plane{from};
      for (std::size_t at = band; at < pixels.size(); at += bands)
        plane.values.push_back(pixels[at]);
      plane = resample_rows(resample_rows(plane, to.width), to.height);
      for (std::size_t at = 0; at < plane.values.size(); ++at) {
        ASSERT_NEAR(made[at * bands + band], std::clamp(plane.values[at], 0.0, 255.0), 0.51)
            << "round " << round;
      }
    }
  }
}

}  // namespace
}  // namespace tessera::resize
