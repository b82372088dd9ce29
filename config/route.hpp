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

/// An http(s) URL or a folder.
struct Origin {
  enum class Kind { http, https, folder };
  Kind kind = Kind::http;
  std::string name;  ///< The URL without a trailing slash, or the folder's absolute path.
  std::string host;  ///< Lower case; an IPv6 address has no brackets.
  std::uint16_t port = 0;
  std::string authority;  ///< As the Host header has it.
  std::string base_path;  ///< Put before each request's path. Empty, or "/a/b".
};

struct HeaderRules {
  std::vector<std::pair<std::string, std::string>> set;
  std::vector<std::string> drop;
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
  Origin origin;
  bool strip_prefix = false;
  std::filesystem::path ca_file;
  std::vector<Origin> follow_redirects_to;  ///< Besides the origin itself.
  Duration default_ttl = 1h;
  std::optional<Duration> ttl;
  Duration error_ttl = 1s;
  Duration stale_while_revalidate = 0s;
  Duration stale_if_error = 0s;
  bool ignore_client_no_cache = false;
  Validator validator = Validator::automatic;
  QueryRules query;
  HeaderRules request_headers;
  HeaderRules response_headers;
  Cors cors;
  std::vector<std::string> signing_keys;  ///< Every request must be signed, not only transforms.
  Images images;
};

}  // namespace tessera::config
