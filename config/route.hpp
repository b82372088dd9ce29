#pragma once

#include <chrono>
#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "config/units.hpp"
#include "resize/options.hpp"

namespace tessera::config {

using namespace std::chrono_literals;

/// An http(s) URL or a folder. A bucket is held as the URL that reaches it.
struct Origin {
  enum class Kind { http, https, folder };
  Kind kind = Kind::http;
  std::string name;  ///< The URL without a trailing slash, or the folder's absolute path.
  std::string host;  ///< Lower case; an IPv6 address has no brackets.
  std::uint16_t port = 0;
  std::string authority;  ///< As the Host header has it.
  std::string base_path;  ///< Put before each request's path. Empty, or "/a/b".
  std::string bucket;     ///< Empty unless it was written as s3://.
};

/// Which of a route's healthy origins is asked first.
enum class Balance { hash, order };

struct HealthRules {
  std::string path;  ///< Empty for no active checks.
  Duration interval = 2s;
  unsigned failures = 3;
  Duration back_off = 1s;
  Duration max_back_off = 30s;
};

/// Never to be logged or printed.
struct S3Keys {
  std::string id;
  std::string secret;
  std::string session_token;  ///< Of temporary keys only.
};

struct S3 {
  enum class Style { automatic, path, host };
  std::optional<Origin> endpoint;
  std::string region = "us-east-1";
  Style style = Style::automatic;
  std::filesystem::path credentials_file;
  std::string profile = "default";
  S3Keys keys;  ///< Read on loading, if the route has a bucket.
};

struct HeaderRules {
  std::vector<std::pair<std::string, std::string>> set;
  std::vector<std::string> drop;
};

struct RequestHeaderRules : HeaderRules {
  /// Headers that prove who asks, and do not choose what is given. A name may begin with `*`.
  std::vector<std::string> credentials{"*Authorization", "*-Auth",   "*-Token",     "*-Secret",
                                       "*-Password",     "*Api-Key", "*-Access-Key"};
};

struct Cors {
  std::vector<std::string> origins;  ///< "*" allows all; empty leaves CORS to the origin.
  Duration max_age = 1h;
};

/// Which query parameters count in the key and reach the origin. A name may end in `*`.
struct QueryRules {
  std::optional<std::vector<std::string>> keep;
  std::vector<std::string> drop;
};

/// The header that proves two origin responses to be of one version.
enum class Validator { automatic, etag, last_modified };

struct Images {
  bool enabled = true;
  resize::Options options;
  std::string renditions;
  std::vector<std::string> signing_keys;
};

struct Route {
  std::string host;  ///< Lower case; empty matches any.
  std::string prefix = "/";
  std::vector<Origin> origins;  ///< They hold the same objects.
  Origin origin;                ///< The first of them, in whose name objects are stored.
  Balance balance = Balance::hash;
  HealthRules health;
  S3 s3;
  bool strip_prefix = false;
  std::filesystem::path ca_file;
  std::vector<Origin> follow_redirects_to;  ///< Besides the origins themselves.
  Duration default_ttl = 1h;
  std::optional<Duration> ttl;
  Duration error_ttl = 1s;
  Duration stale_while_revalidate = 0s;
  Duration stale_if_error = 0s;
  bool ignore_client_no_cache = false;
  Validator validator = Validator::automatic;
  QueryRules query;
  RequestHeaderRules request_headers;
  HeaderRules response_headers;
  Cors cors;
  std::vector<std::string> signing_keys;  ///< Every request must be signed, not only transforms.
  Images images;

  /// Derived: a digest of the settings, besides the origin's name, that choose an object there.
  std::string selectors;
  /// Derived: whether clients get the CORS headers that the origin gives for their own `Origin`.
  bool relays_cors = false;
};

}  // namespace tessera::config
