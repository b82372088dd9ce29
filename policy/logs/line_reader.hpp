#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>

struct gzFile_s;

namespace tessera::policy {

/// The file as a whole cannot be read.
class BadFile : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// The lines of a text file, whatever its compression, byte-order mark and line ends. Throws
/// `BadFile`.
class LineReader {
 public:
  /// "-" is standard input.
  explicit LineReader(const std::string& path);

  /// Valid until the next call.
  [[nodiscard]] std::optional<std::string_view> next();
  /// The number of the line last returned, from 1.
  [[nodiscard]] std::uint64_t number() const { return number_; }

 private:
  enum class Encoding { unknown, bytes, utf16_little, utf16_big };

  bool read_block();
  void detect_encoding(std::string_view& block);
  void append_utf16(std::string_view block);

  std::unique_ptr<gzFile_s, int (*)(gzFile_s*)> file_;
  Encoding encoding_ = Encoding::unknown;
  std::string undecoded_;  ///< The start of a UTF-16 character that a block cut short.
  std::string text_;
  std::size_t position_ = 0;
  bool after_carriage_return_ = false;
  std::uint64_t number_ = 0;
};

}  // namespace tessera::policy
