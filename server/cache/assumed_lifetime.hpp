#pragma once

#include "server/cache/transaction.hpp"

// A lifetime that Tessera assumed is a guess that the file was whole, and gives way to evidence.
namespace tessera::server {

/// Ends the lifetime of a version that may not be whole, and any time that it could be served
/// stale.
void expire(storage::Store& store, const storage::ObjectPtr& object);

/// Has the next request for `resource` ask the origin, unless its lifetime was stated. This covers
/// answers that are on their way, through `end_assumed_lifetime_if_overtaken`.
[[nodiscard]] Task<> end_assumed_lifetime(Cache& cache, const Resource& resource);

/// To be called once the answer to a request sent at `requested_at` has been stored as `object`.
void end_assumed_lifetime_if_overtaken(const Transaction& transaction,
                                       const storage::ObjectPtr& object,
                                       storage::RequestTime requested_at);

/// Whether the client names bytes past the end of a file that may have grown since it was stored.
[[nodiscard]] bool may_have_grown(const Transaction& transaction, const Want& want,
                                  const storage::Record& record);

/// Whether the origin may be asked if the resource has grown. Only vain checks are limited.
[[nodiscard]] bool may_check_growth(const Transaction& transaction);
void note_vain_growth_check(const Transaction& transaction);

}  // namespace tessera::server
