#include "resize/pipeline/apng.hpp"

#include <zlib.h>

#include <algorithm>
#include <climits>

#include "resize/container.hpp"
#include "resize/pipeline/colour.hpp"
#include "resize/pipeline/decode.hpp"
#include "resize/pipeline/steps.hpp"

namespace tessera::resize {
namespace {

using vips::VImage;

constexpr std::uint32_t kMillisecondsPerSecond = 1000;

std::string big_endian(std::uint32_t number, int count = 4) {
  std::string bytes;
  while (count-- > 0) bytes += static_cast<char>(number >> 8 * count);
  return bytes;
}

std::string chunk(std::string_view name, std::string_view data) {
  const std::string body = std::string(name).append(data);
  const auto sum = crc32_z(0, reinterpret_cast<const Bytef*>(body.data()), body.size());
  return big_endian(data.size()) + body + big_endian(sum);
}

/// A frame's `fcTL` chunk, and its compressed pixels.
struct Frame {
  enum class Disposal : std::uint8_t { none, background, previous };

  std::string_view control;
  std::string pixels;

  std::uint32_t width() const { return number_at(control, 4, 4); }
  std::uint32_t height() const { return number_at(control, 8, 4); }
  std::uint32_t left() const { return number_at(control, 12, 4); }
  std::uint32_t top() const { return number_at(control, 16, 4); }
  Disposal disposal() const { return static_cast<Disposal>(number_at(control, 24, 1)); }
  bool blends() const { return number_at(control, 25, 1) == 1; }
  int milliseconds() const {
    const std::uint32_t per_second = number_at(control, 22, 2);
    return static_cast<int>(number_at(control, 20, 2) * kMillisecondsPerSecond /
                            (per_second == 0 ? 100 : per_second));
  }
};

std::vector<Frame> frames_in(const std::vector<Block>& chunks) {
  std::vector<Frame> frames;
  for (const Block& each : chunks) {
    if (each.name == "fcTL") frames.push_back({each.data});
    // An IDAT before any fcTL is for those who show no animation.
    if (frames.empty()) continue;
    if (each.name == "IDAT") frames.back().pixels += each.data;
    if (each.name == "fdAT" && each.data.size() > 4) frames.back().pixels += each.data.substr(4);
  }
  return frames;
}

/// The chunks that tell every frame's colours.
std::string colour_chunks(const std::vector<Block>& chunks) {
  std::string shared;
  for (const std::string_view name : {"cICP", "iCCP", "sRGB", "gAMA", "cHRM", "PLTE", "tRNS"}) {
    if (const Block* found = find_block(chunks, name)) shared += found->whole;
  }
  return shared;
}

VImage decode_frame(std::string_view png, std::string_view colours, const Frame& frame) {
  const std::string header = std::string(frame.control.substr(4, 8)).append(png.substr(24, 5));
  const std::string still = std::string(png.substr(0, 8)) + chunk("IHDR", header).append(colours) +
                            chunk("IDAT", frame.pixels) + chunk("IEND", "");
  return with_alpha(to_srgb(decode(still, Format::png))).copy_memory();
}

VImage transparent(int width, int height) {
  return VImage::black(width, height, VImage::option()->set("bands", 4))
      .copy(VImage::option()->set("interpretation", VIPS_INTERPRETATION_sRGB));
}

VImage paste(const VImage& canvas, const VImage& patch, const Frame& frame) {
  return canvas.insert(patch, static_cast<int>(frame.left()), static_cast<int>(frame.top()))
      .copy_memory();
}

VImage show(const VImage& canvas, VImage patch, const Frame& frame) {
  if (frame.blends()) {
    patch = canvas
                .crop(static_cast<int>(frame.left()), static_cast<int>(frame.top()), patch.width(),
                      patch.height())
                .composite2(patch, VIPS_BLEND_MODE_OVER);
  }
  return paste(canvas, patch, frame);
}

}  // namespace

int count_png_frames(std::string_view png) {
  for (const Block& each : blocks_of(png, Format::png)) {
    if (each.name == "IDAT") break;
    if (each.name == "acTL")
      return static_cast<int>(std::clamp<std::uint32_t>(number_at(each.data, 0, 4), 1, INT_MAX));
  }
  return 1;
}

VImage decode_animated_png(std::string_view png, int frames) {
  const auto chunks = blocks_of(png, Format::png);
  std::vector<Frame> listed = frames_in(chunks);
  if (std::ssize(listed) < frames) throw vips::VError("the PNG has fewer frames than it declares");
  listed.resize(frames);
  const std::string colours = colour_chunks(chunks);
  const VImage first = decode(png, Format::png);
  // It has the file's metadata, which all that is made of it inherits.
  VImage canvas = with_alpha(to_srgb(first))
                      .insert(transparent(first.width(), first.height()), 0, 0)
                      .copy_memory();

  std::vector<VImage> shown;
  std::vector<int> delays;
  for (const Frame& frame : listed) {
    if (frame.width() == 0 || std::int64_t{frame.left()} + frame.width() > canvas.width() ||
        std::int64_t{frame.top()} + frame.height() > canvas.height()) {
      throw vips::VError("a frame of the PNG lies outside it");
    }
    const VImage patch = decode_frame(png, colours, frame);
    shown.push_back(show(canvas, patch, frame));
    delays.push_back(frame.milliseconds());
    if (frame.disposal() != Frame::Disposal::previous) canvas = shown.back();
    if (frame.disposal() == Frame::Disposal::background)
      canvas = paste(canvas, transparent(patch.width(), patch.height()), frame);
  }
  VImage strip = stack_frames(shown);
  strip.remove(VIPS_META_ICC_NAME);
  strip.set("delay", delays);
  strip.set("loop", static_cast<int>(number_at(find_block(chunks, "acTL")->data, 6, 2)));
  return strip;
}

std::string encode_png_frames(const VImage& image,
                              const std::function<std::string(const VImage&)>& encode_frame) {
  const int height = vips_image_get_page_height(image.get_image());
  const int frames = image.height() / height;
  if (frames == 1) return encode_frame(image);

  const std::vector<int> delays = image.get_array_int("delay");
  std::string png;
  std::uint32_t sequence = 0;
  for (int index = 0; index < frames; ++index) {
    const std::string still = encode_frame(image.crop(0, index * height, image.width(), height));
    std::string pixels;
    for (const Block& each : blocks_of(still, Format::png)) {
      if (each.name == "IDAT") pixels += each.data;
      if (index == 0 && pixels.empty()) png += each.whole;
    }
    if (index == 0) png += chunk("acTL", big_endian(frames) + big_endian(image.get_int("loop")));
    // It covers the canvas, and replaces what is there.
    png += chunk("fcTL", big_endian(sequence++) + big_endian(image.width()) + big_endian(height) +
                             std::string(8, '\0') +
                             big_endian(std::min(delays.at(index), UINT16_MAX), 2) +
                             big_endian(kMillisecondsPerSecond, 2) + std::string(2, '\0'));
    png += index == 0 ? chunk("IDAT", pixels) : chunk("fdAT", big_endian(sequence++) + pixels);
  }
  return png + chunk("IEND", "");
}

}  // namespace tessera::resize
