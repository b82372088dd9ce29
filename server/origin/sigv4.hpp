#pragma once

#include <chrono>
#include <string>
#include <string_view>

#include "config/route.hpp"
#include "server/http/headers.hpp"

// AWS Signature Version 4, for S3 requests that have no query and no body.
namespace tessera::server {

/// `path` as S3 signs it: all but unreserved characters and slashes escaped once, and no segment
/// resolved. A `+` is a plus.
[[nodiscard]] std::string s3_spelling(std::string_view path);

/// Sets Authorization and the X-Amz headers that go with it. Host and every X-Amz header of
/// `headers` are signed. `path` is the whole one, as `s3_spelling` gives it.
void sign_s3_request(std::string_view region, const config::S3Keys& keys, std::string_view method,
                     std::string_view path, std::chrono::system_clock::time_point now,
                     Headers& headers);

}  // namespace tessera::server
