#include "server/origin/bucket.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "config/text.hpp"
#include "server/http/caching.hpp"
#include "server/http/date.hpp"
#include "server/http/target.hpp"
#include "server/http/text_body.hpp"
#include "server/http/vary.hpp"
#include "server/origin/sigv4.hpp"

namespace tessera::server {
namespace {

constexpr std::uint64_t kLargestErrorDocument = 64UL * 1024;
constexpr std::size_t kLongestErrorCode = 64;

OriginResponse plain_answer(unsigned status, const std::string& cause) {
  OriginResponse response{{.status = status, .length = cause.size() + 1}};
  response.head.headers.add("Date", current_date());
  response.head.headers.add("Content-Type", "text/plain");
  response.body = std::make_unique<TextBody>(cause + '\n');
  return response;
}

bool may_reach_bucket(std::string_view header) {
  return is_one_of(header,
                   {"Range", "If-Range", "If-Match", "If-None-Match", "If-Modified-Since",
                    "If-Unmodified-Since", "Accept-Encoding", "Via", "CDN-Loop", "X-Request-Id"}) ||
         is_cors_field(header);
}

/// The word in an error document's Code element, or nothing.
std::string error_code_in(std::string_view document) {
  constexpr std::string_view kTag = "<Code>";
  const std::size_t at = document.find(kTag);
  if (at == std::string_view::npos) return "";
  const std::string_view rest = document.substr(at + kTag.size(), kLongestErrorCode);
  return {rest.begin(),
          std::ranges::find_if(rest, [](unsigned char c) { return std::isalnum(c) == 0; })};
}

/// Each store has its own words for our failures, so it is the others that are listed.
bool is_about_request(std::string_view method, unsigned status, std::string_view code) {
  if (status == 404) return code != "NoSuchBucket";
  if (status == 410 || status == 412 || status == 414 || status == 416 || status == 431)
    return true;
  if (status != 400 && status != 403) return false;
  return (method == "OPTIONS" && is_one_of(code, {"", "AccessForbidden", "BadRequest"})) ||
         (status == 403 && is_one_of(code, {"AccessDenied", "InvalidObjectState"})) ||
         is_one_of(code, {"InvalidURI", "InvalidObjectName", "XMinioInvalidObjectName",
                          "XMinioInvalidResourceName", "KeyTooLongError",
                          "RequestHeaderSectionTooLarge", "MetadataTooLarge"});
}

Failure failure_of(unsigned status, std::string_view code, std::string message) {
  const bool is_late = status == 408 || status == 504 || code == "RequestTimeout";
  const bool is_busy = status == 429 || status == 503;
  return {is_late   ? 504U
          : is_busy ? 503U
                    : 502U,
          std::move(message),
          is_late || is_busy || status >= 500 ? Failure::Kind::passing : Failure::Kind::lasting};
}

}  // namespace

std::optional<OriginResponse> refuse_for_bucket(const OriginRequest& request) {
  const bool is_preflight =
      request.method == "OPTIONS" && request.headers.view().has("Access-Control-Request-Method");
  if (request.method != "GET" && request.method != "HEAD" && !is_preflight) {
    OriginResponse response = plain_answer(405, "a bucket is read by GET and HEAD only");
    response.head.headers.add("Allow", "GET, HEAD");
    return response;
  }
  // S3 reads %2F as a slash, which would lead past the prefix of a stricter route.
  const std::string_view path = path_of(request.target);
  if (!path.ends_with('/') && path.find("%2F") == std::string_view::npos) return std::nullopt;
  return plain_answer(404, "a path that ends in / or has %2F names no object");
}

OriginRequest bucket_request(const config::Route& route, const config::S3Keys& keys,
                             const config::Origin& bucket, const OriginRequest& request) {
  OriginRequest sent{request.method,
                     s3_spelling(bucket.base_path + std::string(path_of(request.target)))};
  sent.headers.add("Host", bucket.authority);
  for (const Field& field : request.headers.view().fields()) {
    if (may_reach_bucket(field.name)) sent.headers.add(field.name, field.value);
  }
  for (const auto& [name, value] : route.request_headers.set) sent.headers.set(name, value);
  sign_s3_request(route.s3.region, keys, sent.method, sent.target, std::chrono::system_clock::now(),
                  sent.headers);
  return sent;
}

std::optional<OriginRequest> request_for_document(const OriginRequest& request, unsigned status) {
  if (request.method != "HEAD" || (status != 400 && status != 403 && status != 404)) return {};
  OriginRequest first_byte = request;
  first_byte.method = "GET";
  make_unconditional(first_byte.headers);
  first_byte.headers.add("Range", "bytes=0-0");
  return first_byte;
}

Task<Result<OriginResponse>> screen_bucket_response(std::string_view method,
                                                    OriginResponse response) {
  const unsigned status = response.head.status;
  const Headers headers = std::exchange(response.head.headers, {});
  if (status < 300 || status == 304) {
    for (const Field& field : headers.view().fields()) {
      const std::string name = config::lower_case(field.name);
      if (name.starts_with("x-amz-") && !name.starts_with("x-amz-meta-")) continue;
      response.head.headers.add(field.name, field.value);
    }
    co_return response;
  }
  const auto document = co_await read_all(*response.body, kLargestErrorDocument);
  const std::string code = document && *document ? error_code_in(**document) : "";
  const std::string answered =
      fmt::format("the bucket answered {}{}{}", status, code.empty() ? "" : " ", code);
  if (!is_about_request(method, status, code))
    co_return tl::unexpected(failure_of(status, code, answered));
  OriginResponse plain = plain_answer(status, answered);
  for (const auto& [name, value] : headers.view().fields()) {
    if (equals_ignoring_case(name, "Content-Range") || is_cors_response_field(name)) {
      plain.head.headers.add(name, value);
    }
  }
  co_return plain;
}

}  // namespace tessera::server
