#include "policy/logs/line_reader.hpp"

#include <fmt/core.h>
#include <unistd.h>
#include <zlib.h>

#include <algorithm>
#include <array>
#include <system_error>

#include "policy/base/percent.hpp"
#include "policy/base/utf16.hpp"

namespace tessera::policy {
namespace {

constexpr std::size_t kBlockBytes = 65536;
constexpr std::size_t kLongestLine = 16 * kBlockBytes;

bool consume(std::string_view& text, std::string_view prefix) {
  if (!text.starts_with(prefix)) return false;
  text.remove_prefix(prefix.size());
  return true;
}

}  // namespace

LineReader::LineReader(const std::string& path)
    : file_(path == "-" ? gzdopen(dup(STDIN_FILENO), "rb") : gzopen(path.c_str(), "rb"), gzclose) {
  if (!file_) throw BadFile(std::generic_category().message(errno));
}

std::optional<std::string_view> LineReader::next() {
  for (;;) {
    std::string_view rest = std::string_view(text_).substr(position_);
    if (after_carriage_return_ && !rest.empty()) {
      after_carriage_return_ = false;
      if (consume(rest, "\n")) ++position_;
    }
    std::string_view line = rest.substr(0, rest.find('\n'));
    line = line.substr(0, line.find('\r'));
    if (line.size() < rest.size()) {
      after_carriage_return_ = rest[line.size()] == '\r';
      position_ += line.size() + 1;
      ++number_;
      consume(line, "\xef\xbb\xbf");  // Where files were joined.
      return line;
    }
    if (rest.size() > kLongestLine) {
      throw BadFile(fmt::format("line {} is over 1 MiB", number_ + 1));
    }
    text_.erase(0, position_);
    position_ = 0;
    if (read_block()) continue;
    if (text_.empty()) return std::nullopt;
    text_ += '\n';
  }
}

bool LineReader::read_block() {
  std::array<char, kBlockBytes> buffer;
  const int count = gzread(file_.get(), buffer.data(), kBlockBytes);
  int status = Z_OK;
  gzerror(file_.get(), &status);
  if (status == Z_ERRNO) throw BadFile(std::generic_category().message(errno));
  if (status != Z_OK) throw BadFile("the gzip data is damaged or cut short");

  std::string_view block(buffer.data(), static_cast<std::size_t>(count));
  if (encoding_ == Encoding::unknown) detect_encoding(block);
  if (encoding_ == Encoding::bytes) {
    text_ += block;
  } else {
    append_utf16(block);
  }
  return count > 0;
}

void LineReader::detect_encoding(std::string_view& block) {
  if (consume(block, "\xff\xfe")) {
    encoding_ = Encoding::utf16_little;
  } else if (consume(block, "\xfe\xff")) {
    encoding_ = Encoding::utf16_big;
  } else {
    consume(block, "\xef\xbb\xbf");
    encoding_ = Encoding::bytes;
  }
  const bool utf32 = block.starts_with(std::string_view("\0\0", 2));
  if (utf32 || (encoding_ == Encoding::bytes && block.substr(0, 64).find('\0') != block.npos)) {
    throw BadFile("not text: expected UTF-8, or UTF-16 with a byte-order mark, plain or gzipped");
  }
}

/// An empty `block` is the end of the file. A surrogate with no partner is percent-escaped, which
/// keeps names distinct: all that a trace needs.
void LineReader::append_utf16(std::string_view block) {
  const auto order = encoding_ == Encoding::utf16_little ? std::endian::little : std::endian::big;
  // Until the end, fewer than four bytes may be a pair that the next block completes.
  const std::size_t least_unpaired = block.empty() ? 2 : 4;
  undecoded_ += block;
  std::string_view rest = undecoded_;
  for (;;) {
    decode_utf16(rest, order, text_);
    if (rest.size() < least_unpaired) break;
    for (const char byte : rest.substr(0, 2)) append_percent_escape(text_, byte);
    rest.remove_prefix(2);
  }
  undecoded_.erase(0, undecoded_.size() - rest.size());
}

}  // namespace tessera::policy
