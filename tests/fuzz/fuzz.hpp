#pragma once

#include <cassert>
#include <cstdint>
#include <string_view>

/// Asserts what must hold of a parser for any input. Each target defines it.
void check(std::string_view input);

// NOLINTNEXTLINE(misc-definitions-in-headers): each program includes this once.
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  check({reinterpret_cast<const char*>(data), size});
  return 0;
}
