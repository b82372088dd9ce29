#pragma once

#include "server/cache/transaction.hpp"

// Whether a request that needs the origin is filled, kept off the disk, or sent elsewhere.
namespace tessera::server {

/// An open range is judged by this many chunks, since players leave long before its end.
inline constexpr storage::PartId kOpenRangeWindow = 4;

/// The bytes that a request will read, as far as that is known.
struct ExpectedRead {
  ByteRange range;
  bool open = false;
  std::uint64_t chunk_size = 1;
  std::optional<std::uint64_t> length;  ///< Of the object.
};

/// What `want` will read of an object of `length`. An unknown extent counts as one chunk.
[[nodiscard]] ExpectedRead expected_read(const Want& want, std::uint64_t chunk_size,
                                         std::optional<std::uint64_t> length);

/// Whether a declined request could be redirected, were its object `length` bytes long.
[[nodiscard]] bool may_redirect(const Transaction& transaction,
                                std::optional<std::uint64_t> length);

/// The tiers that the policy lets `read` fill.
[[nodiscard]] storage::Keep choose_tiers(Transaction& transaction, std::string_view key,
                                         const ExpectedRead& read);

/// Chooses the tiers, or redirects a request that the policy declines if it may be and a target is
/// up.
[[nodiscard]] Step<storage::Keep> decide(Transaction& transaction, std::string_view key,
                                         const ExpectedRead& read);

/// Makes it the request's reason if `keep` leaves the disk out.
void note_tiers(Transaction& transaction, storage::Keep keep, const ExpectedRead& read);

/// Whether `limits.buffered` leaves no room for another fill. Counts the refusal.
[[nodiscard]] bool out_of_buffers(const Transaction& transaction);

}  // namespace tessera::server
