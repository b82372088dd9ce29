#include "config/text.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cassert>
#include <cstring>
#include <fstream>
#include <numeric>
#include <optional>
#include <vector>

#include "config/units.hpp"
#include "policy/base/utf16.hpp"

namespace tessera::config {
namespace {

constexpr std::uint64_t kLargestFile = 64 * MiB;

/// By the byte-order mark, or else by where the zero byte of an ASCII first character falls.
std::optional<std::endian> utf16_order(std::string_view bytes) {
  if (bytes.starts_with("\xff\xfe") || bytes.find('\0') == 1) return std::endian::little;
  if (bytes.starts_with("\xfe\xff") || bytes.find('\0') == 0) return std::endian::big;
  return std::nullopt;
}

std::optional<std::string> to_utf8(std::string_view bytes) {
  const auto order = utf16_order(bytes);
  if (!order) return std::string(bytes);
  std::string text;
  policy::decode_utf16(bytes, *order, text);
  if (!bytes.empty()) return std::nullopt;
  return text;
}

std::string with_plain_line_ends(std::string_view text) {
  std::string plain;
  char previous = 0;
  for (const char c : text) {
    if (c != '\n' || previous != '\r') plain += c == '\r' ? '\n' : c;
    previous = c;
  }
  return plain;
}

std::size_t edit_distance(std::string_view from, std::string_view to) {
  std::vector<std::size_t> row(to.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char c : from) {
    std::size_t diagonal = row[0]++;
    for (std::size_t i = 1; i < row.size(); ++i) {
      const std::size_t replace = diagonal + (c == to[i - 1] ? 0 : 1);
      diagonal = row[i];
      row[i] = std::min({replace, row[i] + 1, row[i - 1] + 1});
    }
  }
  return row.back();
}

}  // namespace

tl::expected<std::string, std::string> read_text(const std::filesystem::path& file) {
  const auto fail = [&](std::string_view why) {
    return tl::unexpected(fmt::format("cannot read {}: {}", file.string(), why));
  };
  std::ifstream stream(file, std::ios::binary);
  std::string bytes;
  std::array<char, 16 * KiB> block{};
  while (stream.read(block.data(), block.size()).gcount() > 0) {
    bytes.append(block.data(), stream.gcount());
    if (bytes.size() > kLargestFile) return fail("it is larger than " + format_size(kLargestFile));
  }
  if (!stream.eof()) return fail(std::strerror(errno));

  auto text = to_utf8(bytes);
  if (!text || text->find('\0') != std::string::npos) return fail("it is not UTF-8 or UTF-16 text");
  constexpr std::string_view kByteOrderMark = "\xef\xbb\xbf";
  if (text->starts_with(kByteOrderMark)) text->erase(0, kByteOrderMark.size());
  return with_plain_line_ends(*text);
}

tl::expected<std::string, std::string> read_secret(const std::filesystem::path& file) {
  auto text = read_text(file);
  if (!text) return text;
  const auto secret = trim(*text);
  if (secret.empty() || secret.find('\n') != std::string_view::npos) {
    return tl::unexpected(fmt::format("{} must hold exactly one line", file.string()));
  }
  return std::string(secret);
}

bool is_word(std::string_view text) {
  return !text.empty() && std::ranges::all_of(text, [](char c) { return c > ' ' && c <= '~'; });
}

std::string_view nearest(std::string_view word, std::span<const std::string_view> candidates) {
  assert(!candidates.empty());
  const std::string lower = lower_case(word);
  return *std::ranges::min_element(
      candidates, {}, [&](std::string_view each) { return edit_distance(lower, each); });
}

}  // namespace tessera::config
