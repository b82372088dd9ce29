#include "resize/container.hpp"

#include "tests/fuzz/fuzz.hpp"

using namespace tessera::resize;
using namespace std::string_literals;

void check(std::string_view input) {
  for (const std::string& magic :
       {"\xff\xd8\xff"s, "\x89PNG\r\n\x1a\n"s, "RIFF\xff\0\0\0WEBP"s, "GIF89a"s}) {
    const std::string file = magic + std::string(input);
    const Format format = sniff_format(file).value();
    std::size_t covered = 0;
    for (const Block& block : blocks_of(file, format)) covered += block.whole.size();
    assert(covered <= file.size());
    assert(without_metadata(file, format).size() <= covered + kJpegEnd.size());
  }
}
