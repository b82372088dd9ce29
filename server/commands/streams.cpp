#include <fmt/core.h>

#include <algorithm>
#include <charconv>
#include <cmath>
#include <filesystem>
#include <fstream>
#include <iostream>
#include <numeric>

#include "policy/core/random.hpp"
#include "policy/media/frames.hpp"
#include "policy/media/mp4.hpp"
#include "policy/streams/replication.hpp"
#include "server/commands/offline.hpp"

namespace tessera::server::commands {
namespace {

namespace media = policy::media;
namespace streams = policy::streams;
using policy::Seconds;

constexpr int kUsualVideos = 10;

struct Flags {
  std::string frames;
  std::string mp4;
  double fps = 0;
  std::optional<double> scale_to;
  streams::Hardware hardware;
  double loss = streams::kDefaultLoss;
  int disks = 1;
  std::string replication = "popularity";
  std::optional<int> videos;
  double zipf = 1;
  bool json = false;
};

media::Movie load_frames(const Flags& flags) {
  std::vector<double> frames = or_usage_error(media::read_frames(flags.frames));
  const Seconds duration(static_cast<double>(frames.size()) / flags.fps);
  if (flags.scale_to) {
    const double rate = std::reduce(frames.begin(), frames.end()) / duration.count();
    for (double& frame : frames) frame *= *flags.scale_to / rate;
  }
  return {streams::Demand::of_frames(frames, flags.fps), duration};
}

/// Reads only the headers of the boxes before `moov`.
tl::expected<media::Movie, std::string> find_movie(std::istream& file, std::uint64_t size) {
  const auto read = [&](std::uint64_t offset, std::uint64_t count) {
    std::string bytes(std::min(count, size - offset), '\0');
    file.seekg(static_cast<std::streamoff>(offset));
    bytes.resize(file.read(bytes.data(), std::ssize(bytes)).gcount());
    return bytes;
  };
  media::MoovSearch search(size, {});
  while (const auto header = search.wanted()) search.feed(read(header->offset, header->size));
  const auto moov = search.result();
  if (!moov) return tl::unexpected(moov.error());
  return media::read_movie(read(moov->offset, std::min(moov->size, media::kLargestMoov + 1)));
}

media::Movie load_mp4(const std::string& path) {
  std::error_code error;
  const std::uint64_t size = std::filesystem::file_size(path, error);
  std::ifstream file;
  if (!error) file.open(path, std::ios::binary);
  if (!error && !file) error.assign(errno, std::generic_category());
  if (error) throw UsageError(fmt::format("cannot read {}: {}", path, error.message()));
  const auto movie = find_movie(file, size);
  if (!movie) throw UsageError(fmt::format("cannot use {} as an MP4: {}", path, movie.error()));
  return *movie;
}

/// With a catalogue of such videos that has a place for one copy on each disk.
int typical_streams(const Flags& flags, const streams::Demand& video, int capacity) {
  const int groups = flags.hardware.groups;
  const int videos = flags.videos.value_or(std::min(kUsualVideos, flags.disks));
  const int places = std::max(flags.disks, videos);
  const std::vector<double> shares = policy::zipf_shares(videos, flags.zipf);
  std::vector<int> copies = flags.replication == "uniform"
                                ? streams::uniform_copies(videos, places)
                                : streams::copies_by_popularity(shares, places);
  for (int& count : copies) count = std::min(count, groups);
  const int per_group =
      statistical_capacity(video, {flags.hardware.disk, flags.hardware.stripe}, flags.loss);
  return streams::typical_streams(shares, copies, {groups, per_group, capacity});
}

void run(Flags flags) {
  if (flags.frames.empty() && flags.mp4.empty()) throw UsageError("give --frames or --mp4");
  streams::Hardware& array = flags.hardware;
  if (flags.disks % array.stripe != 0) {
    throw UsageError(
        fmt::format("--stripe {} does not divide --disks {}", array.stripe, flags.disks));
  }
  array.groups = flags.disks / array.stripe;
  const auto [video, duration] = flags.mp4.empty() ? load_frames(flags) : load_mp4(flags.mp4);
  if (duration >= streams::kLongestVideo) std::cerr << "only the first 24 hours are looked at\n";

  const auto whole = [](double value) { return static_cast<std::uint64_t>(std::round(value)); };
  const int capacity = statistical_capacity(video, array, flags.loss);
  const policy::Row row{{
      {"statistical", whole(statistical_capacity(video, {array.disk}, flags.loss))},
      {"peak", whole(peak_capacity(video, {array.disk}))},
      {"array_statistical", whole(capacity)},
      {"array_peak", whole(peak_capacity(video, array))},
      {"array_typical", whole(typical_streams(flags, video, capacity))},
      {"mean_mbit", video.mean_rate() * 8e-6},
      {"peak_mbit", video.peak_rate() * 8e-6},
      {"seconds", duration.count()},
  }};
  std::cout << (flags.json ? to_json(row) + '\n' : policy::to_table({row}));
}

/// Adds an option in bytes a second.
template <class Rate>
CLI::Option* add_rate(CLI::App& command, const std::string& flag, Rate& rate,
                      const std::string& help) {
  const auto read = [flag, &rate](const std::string& text) {
    const std::uint64_t bytes = or_usage_error(flag, config::parse_size(text));
    if (bytes == 0) throw UsageError(fmt::format("{}: must be above 0", flag));
    rate = static_cast<double>(bytes);
  };
  return command.add_option_function<std::string>(flag, read, help)->type_name("SIZE");
}

/// Adds a duration that, unlike others, need not be whole milliseconds.
CLI::Option* add_latency(CLI::App& command, const std::string& flag, Seconds& latency,
                         const std::string& help) {
  const auto read = [flag, &latency](const std::string& text) {
    double count = -1;
    const std::string_view unit =
        std::from_chars(text.data(), text.data() + text.size(), count).ptr;
    const double scale = unit == "us" ? 1e-6 : unit == "ms" ? 1e-3 : unit == "s" ? 1 : 0;
    latency = Seconds(count * scale);
    if (scale > 0 && count >= 0 && latency.count() < streams::kRoundLength.count()) return;
    throw UsageError(
        fmt::format("{}: '{}' is not a time below 250ms, such as 4.17ms or 80us", flag, text));
  };
  return command.add_option_function<std::string>(flag, read, help)->type_name("DURATION");
}

}  // namespace

void add_streams_command(CLI::App& app) {
  const auto flags = std::make_shared<Flags>();
  streams::Hardware& hardware = flags->hardware;
  CLI::App& command =
      *app.add_subcommand("streams", "Count the streams of a video that disks carry");
  auto* frames = command.add_option("--frames", flags->frames, "One frame size in bytes a line");
  auto* fps = command.add_option("--fps", flags->fps, "Its frames a second");
  fps->check(between(0.01, 1000))->needs(frames);
  frames->needs(fps);
  add_rate(command, "--scale-to", flags->scale_to, "Scale the frames to this mean a second")
      ->needs(frames);
  command.add_option("--mp4", flags->mp4, "An MP4 file, in place of frames")->excludes(frames);
  add_rate(command, "--disk-rate", hardware.disk.rate, "What a disk reads a second")
      ->default_str("8.5MB");
  add_latency(command, "--seek", hardware.disk.seek, "Paid once a round")->default_str("18ms");
  add_latency(command, "--rotation", hardware.disk.rotation, "Paid for each stream a round")
      ->default_str("5ms");
  add_rate(command, "--link-rate", hardware.link_rate, "What the array's link sends a second");
  command.add_option("--videos", flags->videos, "In the catalogue; 10, or the disks if fewer")
      ->check(between(1, 1e6));
  command.add_flag("--json", flags->json, "Print JSON");
  command.option_defaults()->always_capture_default();
  command.add_option("--loss", flags->loss, "The share of bytes that may be late")
      ->check(between(0, 0.1));
  command.add_option("--disks", flags->disks, "In the array")->check(between(1, 1024));
  command.add_option("--stripe", hardware.stripe, "The disks that one copy spans")
      ->check(between(1, 1024));
  command.add_option("--replication", flags->replication, "How copies are shared among the videos")
      ->check(CLI::IsMember({"popularity", "uniform"}));
  command.add_option("--zipf", flags->zipf, "The skew of popularity")->check(between(0, 4));
  command.callback([flags] { run(*flags); });
}

}  // namespace tessera::server::commands
