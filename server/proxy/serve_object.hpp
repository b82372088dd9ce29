#pragma once

#include "server/cache/transaction.hpp"

// Both fail only before anything is sent.
namespace tessera::server {

struct Videos;

/// Answers a GET or HEAD with an object's own bytes. It is looked up unless `found` has it.
[[nodiscard]] Task<Result<>> serve_object(Videos& videos, Transaction& transaction,
                                          Exchange& exchange, Found found = {});

/// Answers with the origin's response, and stores nothing.
[[nodiscard]] Task<Result<>> relay(Videos& videos, Transaction& transaction, Exchange& exchange,
                                   Pass pass);

}  // namespace tessera::server
