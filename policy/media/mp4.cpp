#include "policy/media/mp4.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <optional>
#include <stdexcept>

namespace tessera::policy::media {
namespace {

constexpr int kMostTracks = 32;

class Malformed : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

std::uint64_t big_endian(std::string_view bytes) {
  std::uint64_t value = 0;
  for (const char byte : bytes) value = value << 8 | static_cast<unsigned char>(byte);
  return value;
}

/// What is left to read of a box's contents. Throws `Malformed` rather than leave them.
class Contents {
 public:
  Contents(std::string type, std::string_view bytes) : type_(std::move(type)), bytes_(bytes) {}

  std::string_view take(std::uint64_t count) {
    if (count > bytes_.size()) throw Malformed(fmt::format("the {} box is cut short", type_));
    const std::string_view taken = bytes_.substr(0, count);
    bytes_.remove_prefix(count);
    return taken;
  }

  std::uint64_t number(std::size_t width) { return big_endian(take(width)); }

  /// Moves past the next child of this type, and returns it.
  std::optional<Contents> next(std::string_view type) {
    while (bytes_.size() >= 8) {  // QuickTime may end a list of boxes with four zeros.
      const auto box = read_box(bytes_, bytes_.size());
      if (!box) throw Malformed(box.error());
      const std::string_view contents = take(box->size).substr(box->header_size);
      if (box->type == type) return Contents(box->type, contents);
    }
    return std::nullopt;
  }

  [[nodiscard]] std::optional<Contents> find(std::string_view type) const {
    return Contents(*this).next(type);
  }

  [[nodiscard]] Contents child(std::string_view type) const {
    if (auto found = find(type)) return *std::move(found);
    throw Malformed(fmt::format("the {} box has no {} box", type_, type));
  }

 private:
  std::string type_;
  std::string_view bytes_;
};

/// The sizes of a track's samples, from its `stsz` or `stz2` box.
class SampleSizes {
 public:
  explicit SampleSizes(const Contents& table) {
    const auto compact = table.find("stz2");
    Contents box = compact ? *compact : table.child("stsz");
    box.take(4);
    if (compact) {
      bits_ = box.number(4) & 0xff;
      if (bits_ != 4 && bits_ != 8 && bits_ != 16) {
        throw Malformed(fmt::format("the stz2 box has sizes of {} bits", bits_));
      }
    } else {
      uniform_ = box.number(4);
    }
    count_ = box.number(4);
    if (uniform_ == 0) sizes_ = box.take((count_ * bits_ + 7) / 8);
  }

  [[nodiscard]] std::uint64_t count() const { return count_; }
  /// The size of every sample, or 0 if they differ.
  [[nodiscard]] double uniform() const { return static_cast<double>(uniform_); }

  [[nodiscard]] double at(std::uint64_t index) const {
    const std::uint64_t field = big_endian(sizes_.substr(index * bits_ / 8, (bits_ + 7) / 8));
    if (bits_ != 4) return static_cast<double>(field);
    return static_cast<double>(index % 2 == 0 ? field >> 4 : field & 0xf);
  }

 private:
  std::uint64_t bits_ = 32;
  std::uint64_t uniform_ = 0;
  std::uint64_t count_ = 0;
  std::string_view sizes_;
};

bool is_played(const Contents& media) {
  Contents handler = media.child("hdlr");
  handler.take(8);
  const std::string_view kind = handler.take(4);
  return kind == "vide" || kind == "soun";
}

Seconds tick_of(const Contents& media) {
  Contents header = media.child("mdhd");
  const bool wide_dates = header.number(1) == 1;
  header.take(wide_dates ? 19 : 11);
  const std::uint64_t timescale = header.number(4);
  if (timescale == 0) throw Malformed("the mdhd box has a timescale of 0");
  return Seconds(1 / static_cast<double>(timescale));
}

void add_track(const Contents& media, streams::Timeline& timeline) {
  const Seconds tick = tick_of(media);
  const Contents table = media.child("minf").child("stbl");
  const SampleSizes sizes(table);
  Contents times = table.child("stts");
  times.take(4);
  timeline.begin_track();
  std::uint64_t sample = 0;
  for (std::uint64_t runs = times.number(4); runs > 0; --runs) {
    const std::uint64_t count = times.number(4);
    const Seconds duration = tick * static_cast<double>(times.number(4));
    if (count > sizes.count() - sample) throw Malformed("the stts box times samples without size");
    if (sizes.uniform() > 0) {
      // In one step, for a few bytes can list billions of these.
      const auto samples = static_cast<double>(count);
      timeline.append({duration * samples, sizes.uniform() * samples});
    } else {
      for (std::uint64_t i = 0; i < count; ++i) timeline.append({duration, sizes.at(sample + i)});
    }
    sample += count;
  }
}

}  // namespace

tl::expected<Box, std::string> read_box(std::string_view bytes, std::uint64_t remaining) {
  const bool wide = big_endian(bytes.substr(0, 4)) == 1;
  const std::size_t header_size = wide ? 16 : 8;
  if (std::min<std::uint64_t>(bytes.size(), remaining) < header_size) {
    return tl::unexpected(std::string("a box's header is cut short"));
  }
  Box box{std::string(bytes.substr(4, 4)), big_endian(bytes.substr(wide ? 8 : 0, wide ? 8 : 4)),
          header_size};
  if (box.size == 0 && !wide) box.size = remaining;
  if (box.size < header_size || box.size > remaining) {
    std::ranges::replace_if(
        box.type, [](char letter) { return letter < ' ' || letter > '~'; }, '?');
    return tl::unexpected(fmt::format("the box '{}' claims {} bytes where {} are left", box.type,
                                      box.size, remaining));
  }
  return box;
}

std::optional<MoovSearch::Extent> MoovSearch::wanted() const {
  if (result_ || offset_ == file_size_ || boxes_ == limits_.most_boxes) return std::nullopt;
  return Extent{offset_, std::min<std::uint64_t>(kLongestBoxHeader, file_size_ - offset_)};
}

void MoovSearch::feed(std::string_view header) {
  const auto box = read_box(header, file_size_ - offset_);
  if (!box) {
    result_.emplace(tl::unexpect, fmt::format("at byte {}, {}", offset_, box.error()));
  } else if (boxes_ == 0 && limits_.needs_ftyp && box->type != "ftyp") {
    result_.emplace(tl::unexpect, "it does not begin with an ftyp box");
  } else if (box->type == "moov") {
    result_.emplace(Extent{offset_, box->size});
  } else {
    offset_ += box->size;
    ++boxes_;
  }
}

tl::expected<MoovSearch::Extent, std::string> MoovSearch::result() const {
  if (result_) return *result_;
  return tl::unexpected(std::string("it has no moov box"));
}

tl::expected<Movie, std::string> read_movie(std::string_view moov) try {
  if (moov.size() > kLargestMoov) {
    throw Malformed(fmt::format("the moov box is over {} MiB", kLargestMoov >> 20));
  }
  Contents movie = Contents("outermost", moov).child("moov");
  if (movie.find("mvex")) throw Malformed("it is fragmented, so moov does not list its samples");
  streams::Timeline timeline;
  int tracks = 0;
  while (const auto track = movie.next("trak")) {
    const Contents media = track->child("mdia");
    if (!is_played(media)) continue;
    if (++tracks > kMostTracks) throw Malformed(fmt::format("it has over {} tracks", kMostTracks));
    add_track(media, timeline);
  }
  Movie result{timeline.demand(), timeline.duration()};
  if (result.demand.mean_rate() <= 0) throw Malformed("it has no video or sound samples");
  return result;
} catch (const Malformed& error) {
  return tl::unexpected(error.what());
}

}  // namespace tessera::policy::media
