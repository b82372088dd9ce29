#include "server/http/reason.hpp"

#include <array>

namespace tessera::server {
namespace {

struct Wording {
  Reason reason;
  std::string_view name;
  std::string_view explanation;
};

constexpr auto kWordings = std::to_array<Wording>({
    {Reason::none, "", ""},
    {Reason::resized, "resized", "it was made from a stored image"},
    {Reason::stale, "stale", "the stored response has expired, and may be served all the same"},
    {Reason::absent, "absent", "nothing was stored for this URL"},
    {Reason::vary, "vary", "what is stored was fetched with other request headers"},
    {Reason::cors, "cors", "what is stored has no CORS headers for this site"},
    {Reason::route_changed, "route-changed",
     "what is stored was fetched under other settings of the route"},
    {Reason::expired, "expired", "the stored response had expired"},
    {Reason::client_no_cache, "client-no-cache", "the client asked for a fresher response"},
    {Reason::past_end, "past-end",
     "the range ends past the stored length, and the file may have grown"},
    {Reason::missing_chunks, "missing-chunks", "some of the bytes were not stored"},
    {Reason::is_private, "private", "the origin marked it as private"},
    {Reason::no_store, "no-store", "the origin marked it as no-store"},
    {Reason::set_cookie, "set-cookie", "it sets a cookie"},
    {Reason::vary_star, "vary-star", "it has Vary: *"},
    {Reason::authorization, "authorization",
     "the request had Authorization, and the response is not public"},
    {Reason::status, "status", "its status is stored only with a lifetime, and it has none"},
    {Reason::no_lifetime, "no-lifetime", "it states no lifetime, and has no validator"},
    {Reason::no_validator, "no-validator", "reusing it would take a validator, and it has none"},
    {Reason::no_length, "no-length", "its end cannot be told from a broken transfer"},
    {Reason::followed_redirect, "followed-redirect",
     "a redirect on the way to it may not be stored"},
    {Reason::forwarded_query, "forwarded-query",
     "it is no success, and may be the answer to a parameter that the key leaves out"},
    {Reason::method, "method", "only GET and HEAD are answered from the cache"},
    {Reason::head, "head", "a HEAD stores nothing"},
    {Reason::client_no_store, "client-no-store", "the client sent no-store"},
    {Reason::cache_off, "cache-off", "the route has cache: false"},
    {Reason::cookie, "cookie", "the request has one of the route's bypass_cookies"},
    {Reason::upgrade, "upgrade", "the client asked for a WebSocket"},
    {Reason::declined, "declined", "the policy kept it off the disk"},
    {Reason::too_large, "too-large", "it is larger than the cache"},
    {Reason::no_buffers, "no-buffers", "too many bytes are on their way into the cache"},
    {Reason::no_stream_room, "no-stream-room", "the disks cannot carry another stream"},
    {Reason::changing, "changing", "it kept changing at the origin while it was read"},
    {Reason::redirect, "redirect", "the client was sent to another server"},
    {Reason::preflight, "preflight", "the route answers CORS preflights itself"},
    {Reason::https_only, "https-only", "the route sends plain requests to https"},
    {Reason::purge, "purge", "the route answers PURGE itself"},
    {Reason::error, "error", "Tessera answered with an error of its own"},
});

constexpr bool has_every_reason_in_order() {
  for (std::size_t i = 0; i < kWordings.size(); ++i) {
    if (kWordings[i].reason != static_cast<Reason>(i)) return false;
  }
  return kWordings.back().reason == Reason::error;
}
static_assert(has_every_reason_in_order());

const Wording& wording_of(Reason reason) { return kWordings.at(static_cast<std::size_t>(reason)); }

}  // namespace

std::string_view name_of(Reason reason) { return wording_of(reason).name; }
std::string_view explain(Reason reason) { return wording_of(reason).explanation; }

}  // namespace tessera::server
