#include "policy/media/mp4.hpp"

#include <cmath>
#include <string>

#include "tests/fuzz/fuzz.hpp"
#include "tests/unit/policy/boxes.hpp"

using namespace tessera::policy::media;
using namespace tessera::policy::streams;

namespace {

void check_movie(std::string_view moov) {
  const auto movie = read_movie(moov);
  if (!movie) return;
  assert(movie->duration.count() > 0 && movie->duration <= kLongestVideo);
  assert(std::isfinite(movie->demand.peak_rate()) && movie->demand.mean_rate() > 0);
  const double loss = DiskModel().loss(movie->demand * 10);
  assert(loss >= 0 && loss <= 1);
}

}  // namespace

void check(std::string_view input) {
  if (const auto found = read_box(input, input.size())) {
    assert(found->header_size <= found->size && found->size <= input.size());
  }
  check_movie(input);
  // Chance would not build the boxes around a sample table, so the input is also put inside them.
  const std::string half(input.substr(0, input.size() / 2));
  const std::string rest(input.substr(half.size()));
  for (const char* sizes : {"stsz", "stz2"}) {
    check_movie(box("moov", track("vide", 90000, box("stts", half) + box(sizes, rest))));
  }
  check_movie(box("moov", track("soun", 1000, std::string(input))));
}
