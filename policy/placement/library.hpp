#pragma once

#include <boost/unordered/unordered_flat_map.hpp>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "policy/policy.hpp"

namespace tessera::policy {

using ImageId = std::uint32_t;
using RungId = std::uint32_t;

/// One size that images come in. An object that is never resized has only the original.
struct Rung {
  std::string parameters;    ///< The query that asks for it; empty for the original.
  std::string accept;        ///< The Accept header that selects its format, if one does.
  std::uint32_t family = 0;  ///< Images come only in the sizes of their own family.
  int width = 0;             ///< Bounds; 0 is none.
  int height = 0;
  bool covers = false;  ///< Fills its bounds, where others fit within them.
  int quality = 100;
  bool may_be_parent = true;
  bool may_have_parent = true;
  bool at_origin = true;  ///< If false, a miss takes the original and resizes it.
  bool named = false;     ///< On the ladder even if nobody has asked for it.
};

struct Image {
  std::string name;
  std::uint32_t family = 0;
  float aspect = 1.5;    ///< Width over height.
  float full_width = 0;  ///< Of the original; 0 while unknown.
};

/// A request for one size of one image, or several.
struct ImageRequest {
  Seconds time{};
  ImageId image = 0;
  RungId rung = 0;
  std::uint64_t bytes = 0;  ///< 0 if unknown.
  std::uint64_t count = 1;
};

/// Numbers the images and the sizes that a log names.
class Library {
 public:
  /// The original, of every family.
  static constexpr RungId kOriginal = 0;

  ImageId add_image(std::string_view name, std::uint32_t family);
  /// `key` tells the sizes of one family apart.
  RungId add_rung(std::string_view key, Rung rung);

  /// Learns an image's shape from the size in which a rung of it was sent.
  void note_pixels(ImageId image, RungId rung, std::uint64_t width, std::uint64_t height);

  /// The width that `image` is scaled to for `rung`. Nothing is enlarged.
  [[nodiscard]] double width(ImageId image, RungId rung) const;

  [[nodiscard]] const std::vector<Image>& images() const { return images_; }
  [[nodiscard]] const std::vector<Rung>& rungs() const { return rungs_; }

 private:
  std::vector<Image> images_;
  std::vector<Rung> rungs_{Rung()};
  boost::unordered_flat_map<std::uint64_t, ImageId> image_ids_;
  boost::unordered_flat_map<std::uint64_t, RungId> rung_ids_;
};

}  // namespace tessera::policy
