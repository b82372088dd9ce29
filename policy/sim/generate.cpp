#include "policy/sim/generate.hpp"

#include <fmt/chrono.h>
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "policy/core/random.hpp"
#include "policy/sim/sessions.hpp"

namespace tessera::policy::sim {
namespace {

/// The same draws for an object each time it is asked for.
Random traits_of(const GeneratorOptions& recipe, std::uint64_t object) {
  return Random(mix(recipe.seed) + object);
}

/// Calls `visit` with the time of each request of a Poisson process.
void for_each_arrival(const GeneratorOptions& recipe, Random& random, auto visit) {
  const double gap = recipe.duration.count() / static_cast<double>(recipe.requests);
  double time = 0;
  for (std::uint64_t i = 0; i < recipe.requests; ++i) visit(time += gap * random.exponential());
}

}  // namespace

void generate_video(const GeneratorOptions& recipe, const LineSink& write) {
  constexpr std::uint64_t kChunk = 2 << 20;
  constexpr double kEvergreenShare = 0.4;
  const double span = recipe.duration.count();
  Random random(recipe.seed);
  const Weighted zipf(zipf_shares(recipe.objects, recipe.zipf));
  write("time,object,size,first,last,client\n");
  for_each_arrival(recipe, random, [&](double time) {
    for (;;) {
      const std::uint64_t video = zipf.draw(random);
      Random traits = traits_of(recipe, video);
      const auto chunks =
          static_cast<std::uint64_t>(std::clamp(8 * traits.lognormal(0.9), 1., 200.));
      const double age = time - span * (1.5 * traits.uniform() - 0.5);
      const double fading = std::exp(-age / (span / 6 * traits.lognormal(0.5)));
      const bool evergreen = video == 0 || traits.uniform() < kEvergreenShare;
      if (random.uniform() > (evergreen ? 0.2 : age < 0 ? 0 : fading)) continue;

      const std::uint64_t first = random.uniform() < 0.15 ? random.below(chunks) : 0;
      const auto watched = 1 + static_cast<std::uint64_t>(4 * random.exponential());
      return write(fmt::format("{:.3f},v{},{},{},{},c{}\n", time, video, chunks * kChunk,
                               first * kChunk, std::min(first + watched, chunks) * kChunk - 1,
                               random.below(recipe.clients)));
    }
  });
}

void generate_images(const GeneratorOptions& recipe, const LineSink& write) {
  constexpr std::array<std::pair<int, double>, 11> kWidths{{{75, 0.08},
                                                            {100, 0.05},
                                                            {150, 0.04},
                                                            {240, 0.1},
                                                            {320, 0.04},
                                                            {500, 0.5},
                                                            {640, 0.07},
                                                            {800, 0.04},
                                                            {1024, 0.05},
                                                            {1600, 0.02},
                                                            {2048, 1}}};
  Random random(recipe.seed);
  const Weighted zipf(zipf_shares(recipe.objects, recipe.zipf));
  write("time,object,size,width\n");
  for_each_arrival(recipe, random, [&](double time) {
    const std::uint64_t photo = zipf.draw(random);
    double point = random.uniform();
    const int width = std::ranges::find_if(kWidths, [&](auto& each) {
                        return (point -= each.second) <= 0;
                      })->first;
    const double bytes =
        60'000 * traits_of(recipe, photo).lognormal(0.4) * std::pow(width / 500., 1.6);
    write(fmt::format("{:.3f},p{},{:.0f},{}\n", time, photo, bytes, width));
  });
}

void generate_sessions(const GeneratorOptions& recipe, const Viewing& viewing,
                       const LineSink& write) {
  constexpr std::uint64_t kBlock = 2 << 20;
  constexpr Seconds kBlockLength{8};
  const auto sessions = make_sessions(
      {.seed = recipe.seed,
       .sessions = recipe.clients,
       .arrivals_per_second = static_cast<double>(recipe.clients) / recipe.duration.count(),
       .videos = recipe.objects,
       .zipf = recipe.zipf,
       .video_length = viewing.video_length,
       .early_leavers = viewing.early_leavers,
       .between_seeks = viewing.between_seeks});
  const auto blocks = static_cast<std::uint64_t>(std::ceil(viewing.video_length / kBlockLength));
  write("time,object,size,first,last,client\n");
  for (const auto& [time, client, play] : block_requests(sessions, kBlockLength)) {
    write(fmt::format("{:.3f},v{},{},{},{},c{}\n", time.count(), play.video, blocks * kBlock,
                      play.block * kBlock, (play.block + 1) * kBlock - 1, client));
  }
}

void generate_archive(const GeneratorOptions& recipe, const LineSink& write) {
  constexpr std::time_t kStartOf2008 = 1'199'145'600;
  constexpr std::uint64_t kBulkClients = 9;
  constexpr double kBulkShare = 0.175;
  constexpr double kRepeatedShare = 0.08;
  Random random(recipe.seed);
  const Weighted zipf(zipf_shares(recipe.objects, recipe.zipf));
  std::string order;
  for_each_arrival(recipe, random, [&](double time) {
    // Bulk orders come in campaigns, which take a third of the time.
    const bool campaign = static_cast<int>(12 * time / recipe.duration.count()) % 3 == 1;
    if (campaign && random.uniform() < 3 * kBulkShare) {
      const std::uint64_t scene = random.below(recipe.objects);
      order = fmt::format("scene{},bulk{}", scene, random.below(kBulkClients));
    } else if (order.empty() || random.uniform() > kRepeatedShare) {
      const std::uint64_t scene = zipf.draw(random);
      order = fmt::format("scene{},user{}", scene, random.below(recipe.clients));
    }
    const auto moment = kStartOf2008 + static_cast<std::time_t>(time);
    write(fmt::format("{},{:%F %T}\n", order, fmt::gmtime(moment)));
  });
}

}  // namespace tessera::policy::sim
