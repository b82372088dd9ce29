#pragma once

#include "server/cache/transaction.hpp"

// Whether a request that needs the origin is filled, kept off the disk, or sent elsewhere.
namespace tessera::server {

/// An open range is judged by this many chunks, since players leave long before its end.
inline constexpr storage::PartId kOpenRangeWindow = 4;

using Verdict = std::variant<storage::Keep, Redirected>;

/// The bytes that a request will read, as far as that is known.
struct Demand {
  ByteRange range;
  bool open = false;
  std::uint64_t chunk_size = 1;
  std::optional<std::uint64_t> length;  ///< Of the object.
};

/// For an object of `length`; an unknown extent counts as one chunk.
[[nodiscard]] Demand demand_of(const Want& want, std::uint64_t chunk_size,
                               std::optional<std::uint64_t> length);

/// Whether a declined request could be redirected, were its object `length` bytes long.
[[nodiscard]] bool may_redirect(const Transaction& transaction, const Want& want,
                                std::optional<std::uint64_t> length);

[[nodiscard]] Verdict decide(Transaction& transaction, std::string_view key, const Demand& demand,
                             bool redirectable);

/// Whether `limits.buffered` leaves no room for another fill. Counts the refusal.
[[nodiscard]] bool out_of_buffers(const Transaction& transaction);

}  // namespace tessera::server
