#pragma once

#include "server/cache/transaction.hpp"

namespace tessera::server {

/// Asks the origin about an object: for a first version, or whether `stale` still holds. Renews,
/// replaces or drops what the store has, and starts the fill of a new version.
///
/// `keep` is the policy's decision, if it was taken beforehand. A 5xx is a failure if `stale` may
/// stand in for it, and is relayed otherwise.
[[nodiscard]] Task<Step<Found>> fetch(Transaction& transaction, const Want& want,
                                      storage::ObjectPtr stale, std::optional<storage::Keep> keep);

}  // namespace tessera::server
