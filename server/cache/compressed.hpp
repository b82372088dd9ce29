#pragma once

#include "server/cache/relay.hpp"
#include "server/http/coding.hpp"

// Text in the coding that a client accepts.
namespace tessera::server {

/// The coding in which the client is to get a response. Notes whether that varies among clients.
[[nodiscard]] Coding negotiate(Transaction& transaction, unsigned status, HeaderView response,
                               std::optional<std::uint64_t> length);

/// The body of `found`, whose length is known, in `coding`: stored, or made now and offered to the
/// store. Nothing where the plain bytes are to be sent after all.
[[nodiscard]] Task<Step<std::optional<Piece>>> read_compressed(Transaction& transaction,
                                                               Found found, Coding coding);

/// Makes `relay`, whose whole body is `text`, compressed if the client is to get it so.
[[nodiscard]] Task<> compress_relay(Transaction& transaction, std::string_view text, Relay& relay,
                                    Response& response);

}  // namespace tessera::server
