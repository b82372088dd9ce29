#pragma once

#include "server/cache/respond.hpp"

// Passes an origin's response to the client without storing it.
namespace tessera::server {

/// A response of the origin's, and what the client is to get of it.
struct Relay {
  OriginResponse response;
  Transfer transfer;  ///< Where the response's body lies in the object, without that body.
  Selection selection;
};

/// Fills in the header for the client, asking the origin first if need be. A successful unsafe
/// method invalidates what it names.
[[nodiscard]] Task<Result<Relay>> open_relay(Transaction& transaction, Exchange& exchange,
                                             Pass pass);

/// Fails only before anything is sent.
[[nodiscard]] Task<Result<>> send_relay(Transaction& transaction, Exchange& exchange, Relay relay);

}  // namespace tessera::server
