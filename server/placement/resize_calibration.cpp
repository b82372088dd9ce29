#include <fmt/core.h>
#include <zlib.h>

#include <array>
#include <cmath>
#include <fstream>
#include <future>
#include <sstream>

#include "policy/core/hash.hpp"
#include "resize/pool.hpp"
#include "server/placement/calibration.hpp"

namespace tessera::server {
namespace {

constexpr std::array kWidths{2048, 1600, 1024, 800, 640, 500, 320, 240, 150, 100, 75};

struct Unusable : std::runtime_error {
  using std::runtime_error::runtime_error;
};

std::string big_endian(std::uint64_t number) {
  std::string bytes;
  for (const int shift : {24, 16, 8, 0}) bytes += static_cast<char>(number >> shift);
  return bytes;
}

std::string png_chunk(const std::string& type_and_data) {
  const auto* const bytes = reinterpret_cast<const Bytef*>(type_and_data.data());
  return big_endian(type_and_data.size() - 4) + type_and_data +
         big_endian(crc32_z(0, bytes, type_and_data.size()));
}

/// A PNG of waves with grain at several scales, which compresses about as a photograph does.
std::string draw_picture() {
  constexpr std::uint64_t kWidth = 3600;
  constexpr std::uint64_t kHeight = 2400;
  std::string rows;
  for (std::uint64_t y = 0; y < kHeight; ++y) {
    rows += '\0';
    const auto wave = static_cast<std::uint64_t>(60 + 50 * std::sin(static_cast<double>(y) / 170));
    for (std::uint64_t x = 0; x < kWidth; ++x) {
      std::uint64_t grain = 0;
      for (const int scale : {0, 3, 5}) grain += policy::mix(x >> scale << 16 | y >> scale) % 24;
      for (const auto base : {wave, x / 24, 120 - wave}) rows += static_cast<char>(base + grain);
    }
  }
  uLongf size = compressBound(rows.size());
  std::string packed(size, '\0');
  compress2(reinterpret_cast<Bytef*>(packed.data()), &size,
            reinterpret_cast<const Bytef*>(rows.data()), rows.size(), Z_NO_COMPRESSION);
  packed.resize(size);
  const std::string eight_bit_rgb("\x08\x02\0\0\0", 5);
  return "\x89PNG\r\n\x1a\n" +
         png_chunk("IHDR" + big_endian(kWidth) + big_endian(kHeight) + eight_bit_rgb) +
         png_chunk("IDAT" + packed) + png_chunk("IEND");
}

std::string read_photo(const std::string& path) {
  std::error_code error;
  if (std::filesystem::file_size(path, error) > resize::Options().max_source_bytes) {
    throw Unusable(error ? error.message() : "it is larger than 64MiB");
  }
  std::ostringstream bytes;
  bytes << std::ifstream(path, std::ios::binary).rdbuf();
  return std::move(bytes).str();
}

resize::Output run(resize::Pool& pool, std::string source, int width, int quality = 80) {
  std::promise<resize::Result> result;
  pool.submit(
      {std::move(source), {.width = width, .rule = resize::FormatRule::fixed, .quality = quality}},
      [&](resize::Result done) { result.set_value(std::move(done)); });
  auto output = result.get_future().get();
  if (!output) throw Unusable(output.error().message);
  return std::move(*output);
}

}  // namespace

tl::expected<decltype(policy::CostTable::resizes), std::string> measure_resizes(
    const std::vector<std::string>& photos, const policy::Progress& progress) {
  constexpr double kOriginal = 0;  // Stands for the originals' mean width until that is known.
  resize::Pool pool({.workers = 1, .timeout = std::chrono::minutes(5)});
  decltype(policy::CostTable::resizes) means;
  std::map<std::pair<double, double>, double> samples;
  const auto note = [&](double from, double to, resize::Cost cpu) {
    double& mean = means[from][to];
    mean += (static_cast<double>(cpu.count()) / 1000 - mean) / ++samples[{from, to}];
  };

  const std::size_t count = std::max<std::size_t>(photos.size(), 1);
  double full_width = 0;
  for (std::size_t i = 0; i < count; ++i) {
    progress(static_cast<double>(i) / static_cast<double>(count));
    try {
      const std::string original =
          photos.empty() ? run(pool, draw_picture(), 0, 90).bytes : read_photo(photos[i]);
      const int width = run(pool, original, kWidths.back()).variant.source.width;  // Warms up, too.
      if (width <= kWidths.back()) throw Unusable("it is too small to resize");
      full_width += width / static_cast<double>(count);
      for (const int from : kWidths) {
        if (from >= width) continue;
        const resize::Output parent = run(pool, original, from);
        note(kOriginal, from, parent.cpu);
        for (const int to : kWidths) {
          if (to < from) note(from, to, run(pool, parent.bytes, to).cpu);
        }
      }
    } catch (const Unusable& error) {
      const std::string name = photos.empty() ? "the drawn picture" : photos[i];
      return tl::unexpected(fmt::format("cannot resize {}: {}", name, error.what()));
    }
  }
  means[std::round(full_width)] = means[kOriginal];
  means.erase(kOriginal);
  return means;
}

}  // namespace tessera::server
