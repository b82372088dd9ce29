#pragma once

#include <array>
#include <optional>
#include <span>

#include "policy/placement/library.hpp"

namespace tessera::policy {

/// The requests for each size of each image. Its memory grows with those, not with the requests.
///
/// The two halves of the period must be told apart, but a log's lines come once and in any order.
/// So counts are kept in eight slots of time, which double in length whenever the log outgrows
/// them.
class RequestCounts {
 public:
  static constexpr int kSlots = 8;
  static constexpr std::size_t kMostSizesOfAnImage = 64;

  struct Count {
    RungId rung = 0;
    std::uint64_t bytes = 0;  ///< The largest seen; 0 if no request told.
    std::array<std::uint32_t, kSlots> requests{};
  };

  RequestCounts() = default;
  /// For a period known beforehand, whose halves are then exact.
  RequestCounts(Seconds start, Seconds length) : start_(start), slot_length_(length / kSlots) {}

  void add(const ImageRequest& request);

  [[nodiscard]] std::span<const Count> of(ImageId image) const {
    return image < counts_.size() ? std::span(counts_[image]) : std::span<const Count>();
  }

  [[nodiscard]] static double total(const Count& count);
  /// The requests in the first half of the period. If it is too short to halve, none.
  [[nodiscard]] double early(const Count& count) const;

 private:
  [[nodiscard]] std::int64_t slot_at(Seconds time);
  void lengthen_slots();

  Seconds start_{};
  Seconds slot_length_{1};
  std::optional<std::int64_t> first_slot_;
  std::int64_t last_slot_ = 0;
  std::vector<std::vector<Count>> counts_;
};

}  // namespace tessera::policy
