#pragma once

#include "policy/base/mutex.hpp"
#include "server/base/flights.hpp"
#include "server/base/memo.hpp"
#include "server/base/token_bucket.hpp"
#include "server/cache/compressor.hpp"
#include "server/cache/fill.hpp"
#include "server/cache/provenance.hpp"
#include "server/telemetry/decisions.hpp"

namespace tessera::server {

/// What an origin request found. The object stays alive for the followers.
struct SharedAnswer {
  storage::ObjectPtr object;
  storage::Time asked_at;
};

/// Origin requests whose header is awaited.
using Fetches = Flights<Result<SharedAnswer>>;

/// What all requests share on their way to the store and the origins. Thread-safe.
struct Cache {
  storage::Store& store;
  Origins& origins;
  const Provenance provenance;

  Fills fills{store, origins};
  Fetches fetches;
  Flights<storage::Slice> compressing;
  Compressor compressor;
  /// Held while a directory or a placeholder is looked for in the store and then changed or made.
  Mutex directories;

  // What has lately been learned of each key.
  Decisions decisions;
  /// The reason given to the last request that was not a hit.
  Memo<Reason> last_reasons{std::chrono::hours(24), 32768};
  /// Why the last response could not be stored. Requests for such a key do not wait on each other.
  Memo<Reason> unstorable{std::chrono::seconds(30)};
  /// How many more times the origin may be asked in vain whether the file has grown.
  Memo<TokenBucket> growth_checks{std::chrono::minutes(1)};
  /// When a playlist last said that the file is whole.
  Memo<storage::RequestTime> completed_at{std::chrono::minutes(1)};
};

}  // namespace tessera::server
