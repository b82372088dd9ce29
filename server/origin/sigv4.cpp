#include "server/origin/sigv4.hpp"

#include <fmt/chrono.h>
#include <fmt/format.h>
#include <openssl/hmac.h>
#include <openssl/sha.h>

#include <array>
#include <boost/url/encode.hpp>
#include <boost/url/rfc/unreserved_chars.hpp>
#include <map>
#include <span>

#include "config/text.hpp"
#include "server/http/target.hpp"

namespace tessera::server {
namespace {

using Digest = std::array<unsigned char, SHA256_DIGEST_LENGTH>;

constexpr std::string_view kAlgorithm = "AWS4-HMAC-SHA256";

std::span<const unsigned char> bytes_of(std::string_view text) {
  return {reinterpret_cast<const unsigned char*>(text.data()), text.size()};
}

std::string hex(const Digest& digest) { return fmt::format("{:02x}", fmt::join(digest, "")); }

Digest sha256(std::string_view text) {
  Digest digest{};
  SHA256(bytes_of(text).data(), text.size(), digest.data());
  return digest;
}

Digest hmac(std::span<const unsigned char> key, std::string_view text) {
  Digest digest{};
  HMAC(EVP_sha256(), key.data(), static_cast<int>(key.size()), bytes_of(text).data(), text.size(),
       digest.data(), nullptr);
  return digest;
}

std::string with_single_spaces(std::string_view value) {
  std::string result;
  for (const char c : config::trim(value)) {
    const bool blank = c == ' ' || c == '\t';
    if (!blank || !result.ends_with(' ')) result += blank ? ' ' : c;
  }
  return result;
}

std::map<std::string, std::string> signed_fields(HeaderView headers) {
  std::map<std::string, std::string> fields;
  for (const Field& field : headers.fields()) {
    const std::string name = config::lower_case(field.name);
    if (name == "host" || name.starts_with("x-amz-"))
      fields[name] = with_single_spaces(field.value);
  }
  return fields;
}

}  // namespace

std::string s3_spelling(std::string_view path) {
  return boost::urls::encode(unescape(path), boost::urls::unreserved_chars + '/');
}

void sign_s3_request(const config::S3& s3, std::string_view method, std::string_view path,
                     std::chrono::system_clock::time_point now, Headers& headers) {
  static const std::string empty_body = hex(sha256(""));
  const std::string time =
      fmt::format("{:%Y%m%dT%H%M%SZ}", fmt::gmtime(std::chrono::system_clock::to_time_t(now)));
  const std::string day = time.substr(0, time.find('T'));
  headers.set("X-Amz-Date", time);
  headers.set("X-Amz-Content-SHA256", empty_body);
  if (!s3.keys.session_token.empty()) headers.set("X-Amz-Security-Token", s3.keys.session_token);

  std::string lines;
  std::string names;
  for (const auto& [name, value] : signed_fields(headers.view())) {
    lines += fmt::format("{}:{}\n", name, value);
    names.append(names.empty() ? "" : ";").append(name);
  }
  const std::string canonical =
      fmt::format("{}\n{}\n\n{}\n{}\n{}", method, path, lines, names, empty_body);
  const std::string scope = fmt::format("{}/{}/s3/aws4_request", day, s3.region);
  const std::string text =
      fmt::format("{}\n{}\n{}\n{}", kAlgorithm, time, scope, hex(sha256(canonical)));

  Digest key = hmac(bytes_of("AWS4" + s3.keys.secret), day);
  for (const char* part : {s3.region.c_str(), "s3", "aws4_request"}) key = hmac(key, part);
  headers.set("Authorization",
              fmt::format("{} Credential={}/{}, SignedHeaders={}, Signature={}", kAlgorithm,
                          s3.keys.id, scope, names, hex(hmac(key, text))));
}

}  // namespace tessera::server
