#pragma once

#include <chrono>
#include <cstdint>
#include <filesystem>
#include <map>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "config/network.hpp"
#include "config/path_pattern.hpp"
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
  bool operator==(const S3Keys&) const = default;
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

using HeaderFields = std::vector<std::pair<std::string, std::string>>;

struct HeaderRules {
  HeaderFields set;
  std::vector<std::string> drop;
};

struct ResponseHeaderRules : HeaderRules {
  HeaderFields set_on_success;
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
  std::vector<std::string> forward;  ///< Unless kept or dropped, these only reach the origin.
  bool sort = false;
};

enum class SetCookie { pass, strip };

/// Lifetimes by a status, or by its first digit for a class.
using StatusLifetimes = std::map<unsigned, Duration>;

/// The header that proves two origin responses to be of one version.
enum class Validator { automatic, etag, last_modified };

struct Images {
  bool enabled = true;
  resize::Options options;
  bool refuse_other_files = false;
  std::shared_ptr<const resize::PictureFile> fallback;
  std::string renditions;
  std::vector<std::string> signing_keys;
};

struct Route {
  std::vector<std::string> hosts;  ///< Lower case; one may begin with "*.". None matches any.
  std::string prefix = "/";
  std::vector<std::string> extensions;  ///< Lower case, without the dot.
  std::optional<PathPattern> path_regex;
  std::vector<Origin> origins;  ///< They hold the same objects.
  Origin origin;                ///< The first of them, in whose name objects are stored.
  Balance balance = Balance::hash;
  HealthRules health;
  S3 s3;
  bool strip_prefix = false;
  std::string rewrite;
  bool raw_path = false;
  bool preserve_host = false;
  std::filesystem::path ca_file;
  bool follow_redirects = false;
  std::vector<Origin> follow_redirects_to;  ///< Besides the origins themselves.
  bool cache = true;
  std::vector<std::string> bypass_cookies;  ///< A name may end in `*`.
  SetCookie set_cookie = SetCookie::pass;
  Duration default_ttl = 1h;
  std::optional<Duration> ttl;
  Duration error_ttl = 1s;
  StatusLifetimes status_ttl;
  Duration stale_while_revalidate = 0s;
  Duration stale_if_error = 0s;
  bool ignore_client_no_cache = false;
  Validator validator = Validator::automatic;
  std::uint64_t max_whole_fill = 256 * MiB;
  QueryRules query;
  RequestHeaderRules request_headers;
  ResponseHeaderRules response_headers;
  bool rewrite_location = true;
  bool compress = true;
  Cors cors;
  std::vector<std::string> methods;  ///< None allows all.
  bool https_only = false;
  std::vector<Network> allow;
  std::vector<Network> deny;
  std::vector<Network> purge_from;
  std::vector<std::string> signing_keys;  ///< Every request must be signed, not only transforms.
  Images images;

  /// Derived: a digest of the settings, besides the origin's name, that choose an object there.
  std::string selectors;
  /// Derived: whether clients get the CORS headers that the origin gives for their own `Origin`.
  bool relays_cors = false;

  [[nodiscard]] bool is_narrowed() const { return !extensions.empty() || path_regex; }
  [[nodiscard]] bool keys_by_host() const { return !hosts.empty() || preserve_host; }
};

}  // namespace tessera::config
