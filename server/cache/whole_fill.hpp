#pragma once

#include "server/cache/transaction.hpp"

// A version with no strong validator or no length can only come from one transfer, so it is
// filled whole, whatever is read of it.
namespace tessera::server {

/// How many bytes of `record` may be fetched with no client to read them. 0 if another transfer
/// could complete it, or it is too large.
[[nodiscard]] std::uint64_t whole_fill_bound(const Transaction& transaction,
                                             const storage::Record& record);

/// Whether the largest tier is among those to `keep` an object in.
[[nodiscard]] bool is_admitted(const Transaction& transaction, storage::Keep keep);

/// The tiers for all of `record`, if the policy admits that.
[[nodiscard]] std::optional<storage::Keep> tiers_for_whole(Transaction& transaction,
                                                           const storage::Record& record);

/// Waits a moment for the end of a body of unknown length, if it is being filled whole.
[[nodiscard]] Task<> await_length(const Transaction& transaction, const Found& found);

}  // namespace tessera::server
