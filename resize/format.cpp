#include "resize/format.hpp"

#include <array>

namespace tessera::resize {
namespace {

using namespace std::string_view_literals;

struct Names {
  std::string_view name;
  std::string_view content_type;
};

constexpr std::array<Names, 8> kNames{{{"jpeg", "image/jpeg"},
                                       {"png", "image/png"},
                                       {"webp", "image/webp"},
                                       {"gif", "image/gif"},
                                       {"avif", "image/avif"},
                                       {"heic", "image/heic"},
                                       {"tiff", "image/tiff"},
                                       {"json", "application/json"}}};

bool has_at(std::string_view bytes, std::size_t offset, std::string_view magic) {
  return bytes.size() >= offset && bytes.substr(offset).starts_with(magic);
}

/// AVIF and HEIC share a container with video; the brands of its first box tell them apart.
std::optional<Format> sniff_brands(std::string_view bytes) {
  const std::string_view box = bytes.substr(0, static_cast<unsigned char>(bytes[3]));
  std::optional<Format> format;
  for (std::size_t at = 8; at + 4 <= box.size(); at += 4) {
    const std::string_view brand = box.substr(at, 4);
    if (brand == "avif" || brand == "avis") return Format::avif;
    if (brand == "heic" || brand == "heix" || brand == "mif1") format = Format::heic;
  }
  return format;
}

}  // namespace

std::string_view name_of(Format format) { return kNames.at(static_cast<std::size_t>(format)).name; }

std::string_view content_type_of(Format format) {
  return kNames.at(static_cast<std::size_t>(format)).content_type;
}

std::optional<Format> sniff_format(std::string_view bytes) {
  if (bytes.starts_with("\xff\xd8\xff")) return Format::jpeg;
  if (bytes.starts_with("\x89PNG\r\n\x1a\n")) return Format::png;
  if (bytes.starts_with("RIFF") && has_at(bytes, 8, "WEBP")) return Format::webp;
  if (bytes.starts_with("GIF87a") || bytes.starts_with("GIF89a")) return Format::gif;
  if (bytes.starts_with("II*\0"sv) || bytes.starts_with("MM\0*"sv)) return Format::tiff;
  if (has_at(bytes, 4, "ftyp")) return sniff_brands(bytes);
  return std::nullopt;
}

}  // namespace tessera::resize
