#include "server/origin/sigv4.hpp"

#include <fmt/chrono.h>
#include <fmt/format.h>

#include <map>

#include "config/text.hpp"
#include "policy/base/percent.hpp"
#include "server/base/digest.hpp"
#include "server/http/target.hpp"

namespace tessera::server {
namespace {

constexpr std::string_view kAlgorithm = "AWS4-HMAC-SHA256";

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
  return policy::percent_encode(policy::percent_decode(path), [](unsigned char byte) {
    return policy::is_unreserved(byte) || byte == '/';
  });
}

void sign_s3_request(std::string_view region, const config::S3Keys& keys, std::string_view method,
                     std::string_view path, std::chrono::system_clock::time_point now,
                     Headers& headers) {
  static const std::string empty_body = to_hex(sha256(""));
  const std::string time =
      fmt::format("{:%Y%m%dT%H%M%SZ}", fmt::gmtime(std::chrono::system_clock::to_time_t(now)));
  const std::string day = time.substr(0, time.find('T'));
  headers.set("X-Amz-Date", time);
  headers.set("X-Amz-Content-SHA256", empty_body);
  if (!keys.session_token.empty()) headers.set("X-Amz-Security-Token", keys.session_token);

  std::string lines;
  std::string names;
  for (const auto& [name, value] : signed_fields(headers.view())) {
    lines += fmt::format("{}:{}\n", name, value);
    names.append(names.empty() ? "" : ";").append(name);
  }
  const std::string canonical =
      fmt::format("{}\n{}\n\n{}\n{}\n{}", method, path, lines, names, empty_body);
  const std::string scope = fmt::format("{}/{}/s3/aws4_request", day, region);
  const std::string text =
      fmt::format("{}\n{}\n{}\n{}", kAlgorithm, time, scope, to_hex(sha256(canonical)));

  std::string key = hmac_sha256("AWS4" + keys.secret, day);
  for (const auto part : std::to_array<std::string_view>({region, "s3", "aws4_request"}))
    key = hmac_sha256(key, part);
  headers.set("Authorization",
              fmt::format("{} Credential={}/{}, SignedHeaders={}, Signature={}", kAlgorithm,
                          keys.id, scope, names, to_hex(hmac_sha256(key, text))));
}

}  // namespace tessera::server
