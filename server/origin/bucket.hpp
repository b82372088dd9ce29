#pragma once

#include "server/origin/origins.hpp"

// A private bucket as an origin: clients may read its objects, and reach nothing else.
namespace tessera::server {

/// Tessera's own answer to a request that is not a GET, HEAD or CORS preflight of an object.
[[nodiscard]] std::optional<OriginResponse> refuse_for_bucket(const OriginRequest& request);

/// The signed form of a request that was not refused, with its whole path as the target. It has no
/// query, and no header of the client's that could choose a feature of S3.
[[nodiscard]] OriginRequest bucket_request(const config::Route& route, const config::S3Keys& keys,
                                           const config::Origin& bucket,
                                           const OriginRequest& request);

/// A request whose error document explains the `status` of the HEAD `request`, which has none.
/// Nothing where the status needs no explaining.
[[nodiscard]] std::optional<OriginRequest> request_for_document(const OriginRequest& request,
                                                                unsigned status);

/// What clients may see of a bucket's answer to `method`. An error document, which can quote keys,
/// is reduced to its code. Fails unless the answer is about the object, or the client's request.
[[nodiscard]] Task<Result<OriginResponse>> screen_bucket_response(std::string_view method,
                                                                  OriginResponse response);

}  // namespace tessera::server
