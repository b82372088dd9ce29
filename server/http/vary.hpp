#pragma once

#include "server/http/caching.hpp"

// Which requests a stored response may answer. Lists of fields are sorted and in lower case.
namespace tessera::server {

/// Selects by whether Tessera follows redirects for the request, as it does for an image's source.
/// No header can have this name.
inline constexpr std::string_view kFollowField = ":follow";

/// What a response's Vary names. Origins are always asked for the identity coding, so
/// Accept-Encoding selects nothing.
[[nodiscard]] std::vector<std::string> vary_of(HeaderView response);

/// `vary_of(headers)`, and what selects the response although it does not say so: `kFollowField`
/// where there is a redirect, the scheme there and for most errors, and Origin unless the response
/// lets every site read it.
[[nodiscard]] std::vector<std::string> selecting_fields(const Fetched& fetched, HeaderView headers);

/// Whether `name` is Origin, or a field of a preflight.
[[nodiscard]] bool is_cors_field(std::string_view name);

/// Whether `name` is Vary, or one of the Access-Control- fields.
[[nodiscard]] bool is_cors_response_field(std::string_view name);

/// Whether a response that varies by `fields` goes under a directory that varies by `listed`.
/// Origins name the fields of CORS only to some requests, and a redirect varies by less than what
/// it leads to; those responses would else keep replacing each other's directory.
[[nodiscard]] bool fits_directory(std::vector<std::string> listed, std::vector<std::string> fields);

/// The key of the response to `request` under `directory`. It has the directory's version, so that
/// dropping that takes every alternative.
[[nodiscard]] std::string alternative_key(const storage::Record& directory, HeaderView request,
                                          bool follows_redirects);

/// The fields that an `alternative_key` was made from; none for any other key.
[[nodiscard]] std::vector<std::string> fields_in_key(std::string_view key);

/// Whether `record` has the CORS headers that the origin would give to `request`.
[[nodiscard]] bool answers_cors(const config::Route& route, const storage::Record& record,
                                HeaderView request);

}  // namespace tessera::server
