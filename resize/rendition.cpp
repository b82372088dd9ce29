// Reads the headers of renditions. It runs in the daemon, so it calls no decoder.

#include "resize/container.hpp"
#include "resize/layout.hpp"
#include "resize/variant.hpp"

namespace tessera::resize {
namespace {

using namespace std::string_view_literals;

constexpr auto kNotFound = std::string_view::npos;

int big(std::string_view bytes, std::size_t at, int count) {
  return static_cast<int>(number_at(bytes, at, count, true));
}

int little(std::string_view bytes, std::size_t at, int count) {
  return static_cast<int>(number_at(bytes, at, count, false));
}

struct Header {
  Size size;  ///< Empty if the file is cut short.
  bool alpha = false;
  bool plain = true;  ///< Neither animated nor turned by EXIF.
};

bool is_upright(std::string_view exif) {
  constexpr std::uint32_t kOrientationTag = 0x112;
  const bool big_endian = exif.starts_with("MM");
  const std::size_t directory = number_at(exif, 4, 4, big_endian);
  const std::size_t end = directory + 12UL * number_at(exif, directory, 2, big_endian);
  for (std::size_t entry = directory + 2; entry < end; entry += 12) {
    if (number_at(exif, entry, 2, big_endian) == kOrientationTag) {
      return number_at(exif, entry + 8, 2, big_endian) <= 1;
    }
  }
  return true;
}

Header read_jpeg(std::string_view bytes) {
  Header header;
  for (std::size_t at = 2; at + 4 <= bytes.size() && bytes[at] == '\xff';
       at += 2 + big(bytes, at + 2, 2)) {
    const int marker = big(bytes, at + 1, 1);
    const std::string_view segment = bytes.substr(at + 4, big(bytes, at + 2, 2));
    if (marker == 0xe1 && segment.starts_with("Exif\0\0"sv)) {
      header.plain = is_upright(segment.substr(6));
    }
    if (marker >= 0xc0 && marker <= 0xc2) header.size = {big(segment, 3, 2), big(segment, 1, 2)};
    if (marker == 0xda) return bytes.find("\xff\xd9", at) == kNotFound ? Header{} : header;
  }
  return {};
}

Header read_png(std::string_view bytes) {
  if (bytes.rfind("IEND") == kNotFound) return {};
  const std::string_view head = bytes.substr(0, bytes.find("IDAT"));
  return {.size = {big(bytes, 16, 4), big(bytes, 20, 4)},
          .alpha = (big(bytes, 25, 1) & 4) != 0 || head.find("tRNS") != kNotFound,
          .plain = head.find("eXIf") == kNotFound && head.find("acTL") == kNotFound};
}

Header read_webp(std::string_view bytes) {
  if (bytes.size() < std::size_t{number_at(bytes, 4, 4, false)} + 8) return {};
  const std::string_view chunk = bytes.substr(12, 4);
  if (chunk == "VP8 ") return {{little(bytes, 26, 2) & 0x3fff, little(bytes, 28, 2) & 0x3fff}};
  if (chunk == "VP8L") {
    const int bits = little(bytes, 21, 4);
    return {{(bits & 0x3fff) + 1, (bits >> 14 & 0x3fff) + 1}, (bits >> 28 & 1) != 0};
  }
  if (chunk != "VP8X") return {};
  constexpr int kAnimation = 0x02, kExif = 0x08, kAlpha = 0x10;
  const int flags = little(bytes, 20, 1);
  return {.size = {little(bytes, 24, 3) + 1, little(bytes, 27, 3) + 1},
          .alpha = (flags & kAlpha) != 0,
          .plain = (flags & (kAnimation | kExif)) == 0};
}

Header read_gif(std::string_view bytes) {
  if (!bytes.ends_with(';')) return {};
  return {.size = {little(bytes, 6, 2), little(bytes, 8, 2)}, .plain = false};
}

}  // namespace

std::optional<Variant> describe_rendition(std::string_view bytes, const Transform& transform,
                                          const std::optional<Source>& original) {
  const auto format = sniff_format(bytes);
  Header header;
  if (format == Format::jpeg) header = read_jpeg(bytes);
  if (format == Format::png) header = read_png(bytes);
  if (format == Format::webp) header = read_webp(bytes);
  if (format == Format::gif) header = read_gif(bytes);
  const auto [width, height] = header.size;
  if (width <= 0 || height <= 0) return std::nullopt;

  const Source source = original.value_or(
      Source{*format, width, height, 1, header.alpha, bytes.size(), format == Format::png});
  return Variant{.format = *format,
                 .width = width,
                 .height = height,
                 .quality = format == Format::png ? 100 : transform.quality,
                 .bytes = bytes.size(),
                 .may_be_parent = header.plain && suits_as_parent(source, transform, *format),
                 .source = source,
                 .rendition = !original};
}

}  // namespace tessera::resize
