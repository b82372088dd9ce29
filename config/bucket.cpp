#include "config/bucket.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <boost/property_tree/ini_parser.hpp>
#include <boost/url/parse.hpp>
#include <cstdlib>
#include <sstream>

#include "config/text.hpp"
#include "config/url.hpp"

namespace tessera::config {
namespace {

using KeysOrError = tl::expected<S3Keys, std::string>;

KeysOrError keys_from_environment() {
  const auto variable = [](const char* name) {
    const char* value = std::getenv(name);
    return std::string(trim(value != nullptr ? value : ""));
  };
  S3Keys keys{variable("AWS_ACCESS_KEY_ID"), variable("AWS_SECRET_ACCESS_KEY"),
              variable("AWS_SESSION_TOKEN")};
  if (!keys.id.empty() && !keys.secret.empty()) return keys;
  return tl::unexpected<std::string>(
      "a bucket needs keys: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or "
      "s3.credentials_file");
}

KeysOrError keys_from_file(const std::filesystem::path& file, const std::string& profile) {
  namespace tree = boost::property_tree;
  const auto text = read_text(file);
  if (!text) return tl::unexpected(text.error());
  tree::ptree profiles;
  try {
    std::istringstream lines(*text);
    tree::read_ini(lines, profiles);
  } catch (const tree::ini_parser_error& error) {
    return tl::unexpected(fmt::format("{}:{}: {}", file.string(), error.line(), error.message()));
  }
  const auto found = profiles.find(profile);
  if (found == profiles.not_found()) {
    return tl::unexpected(fmt::format("{} has no profile [{}]", file.string(), profile));
  }
  const auto value = [&](const char* name) { return found->second.get(name, ""); };
  S3Keys keys{value("aws_access_key_id"), value("aws_secret_access_key"),
              value("aws_session_token")};
  if (!keys.id.empty() && !keys.secret.empty()) return keys;
  return tl::unexpected(fmt::format("[{}] in {} needs aws_access_key_id and aws_secret_access_key",
                                    profile, file.string()));
}

}  // namespace

tl::expected<Origin, std::string> parse_bucket_url(std::string_view text) {
  // A secret may hold a slash, and so is not found by parsing.
  const std::string_view rest = text.substr(text.find("//") + 2);
  if (const auto at = rest.find('@');
      at != std::string_view::npos && std::min(at, rest.find(':')) < rest.find('/')) {
    return tl::unexpected<std::string>(
        "keys in the URL are not supported: see s3.credentials_file");
  }
  const auto url = boost::urls::parse_uri(text);
  const std::string bucket = url ? std::string(url->encoded_host()) : "";
  if (!is_host(bucket) || std::isalnum(static_cast<unsigned char>(bucket.front())) == 0 ||
      url->has_port() || url->has_query() || url->has_fragment()) {
    return tl::unexpected(fmt::format(
        "'{}' is not a URL such as s3://bucket/prefix; a server goes in s3.endpoint", text));
  }
  Origin origin{
      .name = std::string(text), .base_path = std::string(url->encoded_path()), .bucket = bucket};
  while (origin.base_path.ends_with('/')) origin.base_path.pop_back();
  return origin;
}

tl::expected<Origin, std::string> locate_bucket(const Origin& bucket, const S3& s3) {
  const std::string& name = bucket.bucket;
  // Amazon's certificates cover one label before the endpoint, in lower case.
  const bool is_label = name == lower_case(name) && name.find_first_of("._") == std::string::npos;
  const bool in_host =
      s3.style == S3::Style::host || (s3.style == S3::Style::automatic && !s3.endpoint && is_label);
  if (in_host && s3.endpoint && Address::parse(s3.endpoint->host)) {
    return tl::unexpected<std::string>(
        "the host style needs a name as s3.endpoint, not an address");
  }
  std::string url =
      s3.endpoint ? s3.endpoint->name : fmt::format("https://s3.{}.amazonaws.com", s3.region);
  if (in_host) {
    url.insert(url.find("//") + 2, name + '.');
  } else {
    url += '/' + name;
  }
  auto located = parse_origin_url(url + bucket.base_path);
  if (located) located->bucket = name;
  return located;
}

KeysOrError read_s3_keys(const S3& s3) {
  KeysOrError keys = s3.credentials_file.empty() ? keys_from_environment()
                                                 : keys_from_file(s3.credentials_file, s3.profile);
  if (!keys || is_word(keys->id + keys->secret + keys->session_token)) return keys;
  return tl::unexpected<std::string>("a bucket's keys must be printable ASCII with no spaces");
}

}  // namespace tessera::config
