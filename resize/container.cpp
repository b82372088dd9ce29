#include "resize/container.hpp"

#include <algorithm>
#include <initializer_list>

namespace tessera::resize {
namespace {

using namespace std::string_view_literals;

std::vector<Block> segments_of_jpeg(std::string_view bytes) {
  std::vector<Block> blocks{{"", "", bytes.substr(0, 2)}};
  // Passes over stray bytes, padding, and the escapes and restart markers of a scan.
  const auto next_marker = [bytes](std::size_t at) {
    for (at = bytes.find('\xff', at); at < bytes.size() - 1; at = bytes.find('\xff', at + 1)) {
      const std::uint32_t code = number_at(bytes, at + 1, 1);
      if (code >= 0xc0 && code != 0xff && (code < 0xd0 || code > 0xd8)) return at;
    }
    return bytes.size();
  };
  for (std::size_t at = next_marker(2); at < bytes.size(); at = next_marker(at)) {
    const std::string_view name = bytes.substr(at + 1, 1);
    if (name == "\xd9") {
      blocks.push_back({name, "", kJpegEnd});
      break;
    }
    const std::size_t length = number_at(bytes, at + 2, 2);
    if (length < 2 || at + 2 + length > bytes.size()) break;
    const std::size_t end = name == "\xda" ? next_marker(at + 2 + length) : at + 2 + length;
    blocks.push_back({name, bytes.substr(at + 4, length - 2), bytes.substr(at, end - at)});
    at = end;
  }
  return blocks;
}

std::vector<Block> chunks_of_png(std::string_view bytes) {
  std::vector<Block> blocks{{"", "", bytes.substr(0, 8)}};
  for (std::size_t at = 8; blocks.back().name != "IEND"; at += blocks.back().whole.size()) {
    const std::size_t length = number_at(bytes, at, 4);
    if (at + 12 + length > bytes.size()) break;
    blocks.push_back(
        {bytes.substr(at + 4, 4), bytes.substr(at + 8, length), bytes.substr(at, 12 + length)});
  }
  return blocks;
}

std::vector<Block> chunks_of_webp(std::string_view bytes) {
  std::vector<Block> blocks{{"", "", bytes.substr(0, 12)}};
  bytes = bytes.substr(0, std::size_t{number_at(bytes, 4, 4, false)} + 8);
  for (std::size_t at = 12;; at += blocks.back().whole.size()) {
    const std::size_t length = number_at(bytes, at + 4, 4, false);
    if (at + 8 + length > bytes.size()) return blocks;
    blocks.push_back({bytes.substr(at, 4), bytes.substr(at + 8, length),
                      bytes.substr(at, 8 + length + length % 2)});
  }
}

std::vector<Block> blocks_of_gif(std::string_view bytes) {
  const auto palette_bytes = [bytes](std::size_t flags_at) -> std::size_t {
    const std::uint32_t flags = number_at(bytes, flags_at, 1);
    return (flags & 0x80) != 0 ? 6U << (flags & 7) : 0;
  };
  std::vector<Block> blocks{{"", "", bytes.substr(0, 13 + palette_bytes(10))}};
  for (std::size_t at = blocks.back().whole.size(); at < bytes.size();) {
    const std::string_view kind = bytes.substr(at, 1);
    if (kind == ";") blocks.push_back({kind, "", kind});
    if (kind != "," && kind != "!") break;
    const std::size_t data = kind == "," ? at + 1 : at + 2;
    std::size_t end = kind == "," ? at + 11 + palette_bytes(at + 9) : data;
    while (const std::uint32_t length = number_at(bytes, end, 1)) end += 1 + length;
    if (++end > bytes.size()) break;
    blocks.push_back(
        {bytes.substr(data - 1, 1), bytes.substr(data, end - data), bytes.substr(at, end - at)});
    at = end;
  }
  return blocks;
}

bool is_needed_to_show(const Block& block, Format format) {
  const auto is_any = [&](std::initializer_list<std::string_view> names) {
    return std::ranges::count(names, block.name) > 0;
  };
  if (block.name.empty()) return true;
  if (format == Format::png) {
    return is_any({"IHDR", "PLTE", "tRNS", "IDAT", "IEND", "gAMA", "cHRM", "sRGB", "iCCP", "cICP",
                   "acTL", "fcTL", "fdAT"});
  }
  if (format == Format::webp)
    return is_any({"VP8X", "ICCP", "ANIM", "ANMF", "ALPH", "VP8 ", "VP8L"});
  if (format == Format::gif)
    return is_any({",", ";", "\xf9"}) || block.data.starts_with("\x0bNETSCAPE2.0");
  constexpr std::size_t kJfifWithoutThumbnail = 14;
  if (block.name == "\xe0")
    return block.data.starts_with("JFIF") && block.data.size() == kJfifWithoutThumbnail;
  if (block.name == "\xe2") return block.data.starts_with("ICC_PROFILE\0"sv);
  if (block.name == "\xee") return block.data.starts_with("Adobe");
  return number_at(block.name, 0, 1) < 0xe0;
}

/// Makes the header of a WebP true of the chunks that are left.
void correct_header(std::string& webp) {
  constexpr std::size_t kFlags = 20;
  constexpr int kExifAndXmp = 0x0c;
  for (int index = 0; index < 4; ++index)
    webp[4 + index] = static_cast<char>((webp.size() - 8) >> 8 * index);
  if (webp.size() > kFlags && webp.compare(12, 4, "VP8X") == 0)
    webp[kFlags] = static_cast<char>(webp[kFlags] & ~kExifAndXmp);
}

}  // namespace

std::uint32_t number_at(std::string_view bytes, std::size_t at, int count, bool big_endian) {
  std::uint32_t number = 0;
  for (int index = 0; index < count; ++index) {
    const std::size_t place = at + (big_endian ? index : count - 1 - index);
    number = number << 8 | (place < bytes.size() ? static_cast<unsigned char>(bytes[place]) : 0);
  }
  return number;
}

std::vector<Block> blocks_of(std::string_view bytes, Format format) {
  if (sniff_format(bytes) != format) return {};
  if (format == Format::jpeg) return segments_of_jpeg(bytes);
  if (format == Format::png) return chunks_of_png(bytes);
  if (format == Format::webp) return chunks_of_webp(bytes);
  if (format == Format::gif) return blocks_of_gif(bytes);
  return {};
}

const Block* find_block(const std::vector<Block>& blocks, std::string_view name) {
  const auto found = std::ranges::find(blocks, name, &Block::name);
  return found == blocks.end() ? nullptr : &*found;
}

bool lacks_end_marker(std::string_view jpeg) {
  return !jpeg.ends_with(kJpegEnd) && find_block(blocks_of(jpeg, Format::jpeg), "\xd9") == nullptr;
}

std::string without_metadata(std::string_view bytes, Format format) {
  std::string bare;
  for (const Block& block : blocks_of(bytes, format)) {
    if (is_needed_to_show(block, format)) bare += block.whole;
  }
  if (bare.empty()) return bare;
  if (format == Format::jpeg && !bare.ends_with(kJpegEnd)) bare += kJpegEnd;
  if (format == Format::gif && !bare.ends_with(';')) bare += ';';
  if (format == Format::webp) correct_header(bare);
  return bare;
}

}  // namespace tessera::resize
