#pragma once

#include "server/cache/transaction.hpp"

// One fetch for all the requests that miss together: the first leads it, and the others follow.
namespace tessera::server {

/// Leads or follows the fetch of the response that is stored under `key`.
[[nodiscard]] Fetches::Role join_fetch(const Transaction& transaction, const std::string& key);

/// Fetches, and tells the followers and the `stale` object how it went. `stale` and `lead` may be
/// null.
[[nodiscard]] Task<Step<Found>> lead_fetch(Transaction& transaction, const Want& want,
                                           storage::ObjectPtr stale,
                                           std::optional<storage::Keep> keep, Fetches::Lead* lead);

/// Starts to revalidate `stale` in the background, unless that is under way.
void start_refresh(const Executor& executor, const Transaction& transaction, const Want& want,
                   const storage::ObjectPtr& stale);

/// Whether the origin has just failed for `stale`, and is to be left alone if that can be served.
[[nodiscard]] bool is_backing_off(const storage::Object& stale);

}  // namespace tessera::server
