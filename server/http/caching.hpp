#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "config/settings.hpp"
#include "server/http/message.hpp"
#include "server/http/reason.hpp"
#include "storage/record.hpp"

// The rules of RFC 9110 and 9111 for a shared cache, as pure functions.
namespace tessera::server {

/// One exchange with an origin, as far as the rules care.
struct Fetched {
  const config::Route& route;
  std::string_view target;
  HeaderView request_headers;  ///< As sent to the origin.
  const Response& response;
  storage::Time requested_at;
  storage::Time received_at;
  std::span<const Response> hops;  ///< The redirects that were followed to `response`.
  bool is_hop = false;             ///< `response` is itself such a redirect.
  std::optional<storage::Duration> longest_assumed;  ///< Of a lifetime that nobody states.
};

/// The record of a GET's response with its status (200 for a 206), headers, validator, freshness,
/// tags and selecting fields as `vary`. Fails if it may not be stored, or could never be reused.
/// The headers leave out Age, Accept-Ranges and a 206's Content-Range.
[[nodiscard]] Storable<storage::Record> storable_record(const Fetched& fetched);

/// Takes over the headers and freshness of a 304, or of a HEAD's 200, that confirms `record`.
/// Fails if the result may no longer be stored. One that sets a cookie is for its own client,
/// and leaves `record` as it was.
[[nodiscard]] Storable<> renew(storage::Record& record, const Fetched& fetched);

/// Whether a 304, or a HEAD's 200, is about the version in `record`.
[[nodiscard]] bool confirms(const storage::Record& record, const Fetched& fetched);

/// As `Record::validator` has it, content coding included; empty if nothing is strong enough.
[[nodiscard]] std::string strong_validator(const config::Route& route, HeaderView response);

/// Whether a later response has the very bytes of `record`, as far as headers can prove it.
[[nodiscard]] bool same_bytes(const storage::Record& record, const Fetched& fetched);

/// Whether a later response, with its hops, is one that all who are given `record` could have had.
[[nodiscard]] bool may_share_later_bytes(const storage::Record& record, const Fetched& fetched);

/// Whether a response has an ETag, or a Last-Modified that no later version can have too.
[[nodiscard]] bool can_revalidate(HeaderView response);

/// Adds If-None-Match or If-Modified-Since for `record`, if it can be revalidated.
void add_conditions(const storage::Record& record, Headers& request);

/// Removes the client's Range and conditions, and asks for the identity coding.
void make_unconditional(Headers& request);

/// What a client's Cache-Control, Pragma and cookies ask, as far as the route honours them.
struct ClientDirectives {
  bool no_cache = false;
  Reason bypass = Reason::none;  ///< Why the store is to be neither read nor written.
  bool only_if_cached = false;
  std::optional<storage::Duration> max_age;
  std::optional<storage::Duration> min_fresh;
  std::optional<storage::Duration> max_stale;
};
[[nodiscard]] ClientDirectives client_directives(const config::Route& route, HeaderView request);

enum class Reuse { fresh, stale_accepted, stale_while_revalidate, must_validate };
[[nodiscard]] Reuse reuse(const storage::Freshness& freshness, const ClientDirectives& client,
                          storage::Time now);

/// Whether a response may stand in for an origin that fails.
[[nodiscard]] bool usable_on_error(const storage::Freshness& freshness, storage::Time now);

/// 304 or 412 if a GET's or HEAD's conditions say so about a 2xx with these headers.
[[nodiscard]] std::optional<unsigned> failed_condition(HeaderView request, HeaderView response);

/// True with no If-Range, or one that strongly matches.
[[nodiscard]] bool if_range_holds(HeaderView request, HeaderView response);

/// Those of a 200's headers that its 304 carries.
[[nodiscard]] Headers not_modified_headers(HeaderView response);

}  // namespace tessera::server
