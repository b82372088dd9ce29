#include "policy/placement/library.hpp"

#include <algorithm>

#include "policy/logs/trace.hpp"

namespace tessera::policy {
namespace {

/// The width of an original, until a log shows otherwise.
constexpr double kTypicalFullWidth = 4000;

}  // namespace

ImageId Library::add_image(std::string_view name, std::uint32_t family) {
  const auto [entry, is_new] = image_ids_.try_emplace(hash_name(name), images_.size());
  if (is_new) images_.push_back({std::string(name), family});
  return entry->second;
}

RungId Library::add_rung(std::string_view key, Rung rung) {
  const auto [entry, is_new] = rung_ids_.try_emplace(hash_name(key) + rung.family, rungs_.size());
  if (is_new) rungs_.push_back(std::move(rung));
  return entry->second;
}

void Library::note_pixels(ImageId image, RungId rung, std::uint64_t width, std::uint64_t height) {
  if (width == 0 || height == 0 || !rungs_[rung].may_be_parent) return;
  const Rung& bounds = rungs_[rung];
  images_[image].aspect = static_cast<float>(width) / static_cast<float>(height);
  const auto reaches = [](std::uint64_t side, int bound) {
    return bound != 0 && side >= static_cast<std::uint64_t>(bound);
  };
  if (!reaches(width, bounds.width) && !reaches(height, bounds.height)) {
    images_[image].full_width = static_cast<float>(width);
  }
}

double Library::width(ImageId image, RungId rung) const {
  const Image& shape = images_[image];
  const Rung& bounds = rungs_[rung];
  const double across = bounds.width;
  const double down = bounds.height * double{shape.aspect};
  const bool by_larger = bounds.covers || across == 0 || down == 0;
  const double scaled = by_larger ? std::max(across, down) : std::min(across, down);
  if (shape.full_width == 0) return scaled == 0 ? kTypicalFullWidth : scaled;
  return scaled == 0 ? shape.full_width : std::min<double>(scaled, shape.full_width);
}

}  // namespace tessera::policy
