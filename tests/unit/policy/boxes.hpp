#pragma once

#include <cstdint>
#include <initializer_list>
#include <string>

// Builds the parts of an MP4.

/// Big-endian, 32 bits each.
inline std::string words(std::initializer_list<std::uint32_t> values) {
  std::string bytes;
  for (const std::uint32_t value : values) {
    for (int shift = 24; shift >= 0; shift -= 8) bytes += static_cast<char>(value >> shift);
  }
  return bytes;
}

inline std::string box(const std::string& type, const std::string& contents) {
  return words({static_cast<std::uint32_t>(contents.size() + 8)}) + type + contents;
}

inline std::string track(const std::string& kind, std::uint32_t timescale,
                         const std::string& sample_table) {
  return box("trak", box("mdia", box("mdhd", words({0, 0, 0, timescale, 0, 0})) +
                                     box("hdlr", words({0, 0}) + kind) +
                                     box("minf", box("stbl", sample_table))));
}
