#include "policy/media/frames.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "policy/logs/fields.hpp"
#include "policy/logs/line_reader.hpp"

namespace tessera::policy::media {
namespace {

constexpr std::uint64_t kLargestFrame = 1 << 30;

void add_frame(std::string_view line, std::vector<double>& frames) {
  if (trim(line).starts_with('#')) return;
  // ffprobe and spreadsheets add empty columns and quotes.
  std::vector<std::string_view> fields;
  split(line, guess_separator(line), fields);
  std::erase(fields, "");
  if (fields.empty()) return;
  const std::uint64_t bytes = parse_count("frame size", fields.size() == 1 ? fields[0] : line);
  if (bytes > kLargestFrame) throw BadLine("a frame is over 1 GiB");
  if (frames.size() == kMostFrames) throw BadLine(fmt::format("over {} frames", kMostFrames));
  frames.push_back(static_cast<double>(bytes));
}

}  // namespace

tl::expected<std::vector<double>, std::string> read_frames(const std::string& path) try {
  LineReader lines(path);
  std::vector<double> frames;
  try {
    while (const auto line = lines.next()) add_frame(*line, frames);
  } catch (const BadLine& error) {
    return tl::unexpected(fmt::format("{}: line {}: {}", path, lines.number(), error.what()));
  }
  if (std::ranges::any_of(frames, [](double bytes) { return bytes > 0; })) return frames;
  return tl::unexpected(fmt::format("{}: no frame has a size above 0", path));
} catch (const BadFile& error) {
  return tl::unexpected(fmt::format("{}: {}", path, error.what()));
}

}  // namespace tessera::policy::media
