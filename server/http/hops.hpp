#pragma once

#include "server/http/caching.hpp"

// A redirect that Tessera follows is part of the response that it leads to. What may be stored, for
// whom and for how long is the strictest that any of them allows.
namespace tessera::server {

/// Holds the `destination_of` a stored response's hops. No client is sent it.
inline constexpr std::string_view kDestinationField = "Tessera-Destination";

/// A digest of where `hops` lead; empty with none. Validators mean nothing across destinations.
[[nodiscard]] std::string destination_of(const config::Route& route,
                                         std::span<const Response> hops);

/// Sets or removes `kDestinationField`.
void note_destination(Headers& headers, const config::Route& route, std::span<const Response> hops);

/// `freshness`, cut to what every hop allows.
[[nodiscard]] Storable<storage::Freshness> limit_by_hops(storage::Freshness freshness,
                                                         const Fetched& fetched);

/// Makes the last response's `headers` speak for its hops too, so that caches further on are as
/// strict. `freshness` is the limited one, or null for a response that is not stored.
void take_on_hops(Headers& headers, std::span<const Response> hops,
                  const storage::Freshness* freshness);

}  // namespace tessera::server
