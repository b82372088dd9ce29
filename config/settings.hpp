#pragma once

#include <chrono>
#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "config/network.hpp"
#include "config/units.hpp"
#include "resize/options.hpp"

namespace tessera::config {

using namespace std::chrono_literals;

/// Where to listen. Port 0 takes a free one.
struct Endpoint {
  Address address;
  std::uint16_t port = 0;
};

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

struct Admin {
  std::optional<Endpoint> listen;  ///< Default 127.0.0.1:8081; none when `off`.
  std::string token;               ///< From `token` or `token_file`.
};

struct Disk {
  std::filesystem::path path;
  std::uint64_t size = 10 * GiB;
};

struct Storage {
  std::uint64_t memory = 256 * MiB;
  std::uint64_t chunk = 2 * MiB;
  std::vector<Disk> disks;
};

/// The redirect targets of the clients in some networks.
struct RedirectRule {
  std::vector<Network> networks;
  std::vector<Origin> to;
};

struct Redirect {
  std::vector<Origin> to;
  std::vector<RedirectRule> map;
  std::uint64_t min_size = 0;
  std::string health_path;
  Duration health_interval = 1s;
};

/// Moves alpha to hold the rate of fills to a budget.
struct FillBudget {
  std::uint64_t rate = 0;  ///< Bytes a second; 0 is off.
  double range = 2;        ///< Alpha stays within this factor of `policy.alpha`.
  Duration interval = 10s;
};

struct Policy {
  std::string disk = "cafe";
  std::string memory = "s3fifo";
  double alpha = 1;
  double gamma = 0.25;
  double high_watermark = 1;
  double low_watermark = 1;
  Duration minimum_stay = 0s;
  double heavy_client_share = 0;
  FillBudget fill_budget;
  Redirect redirect;
};

struct Limits {
  std::uint64_t header_bytes = 32 * KiB;
  std::uint64_t url_bytes = 8 * KiB;
  unsigned ranges = 16;
  unsigned variants = 64;  ///< For each object: by Vary, and image variants.
  unsigned connections = 16384;
  unsigned origin_connections = 256;
  unsigned origin_queue = 1024;
  std::uint64_t buffered = 512 * MiB;
};

struct Timeouts {
  Duration idle = 75s;
  Duration header = 10s;  ///< For a whole request header, from its first byte.
  Duration client = 60s;  ///< Without progress in sending or receiving a body.
  Duration connect = 5s;
  Duration origin = 30s;  ///< Without progress.
  Duration drain = 30s;
};

struct Settings {
  Endpoint listen;       ///< Default 127.0.0.1:8080.
  unsigned threads = 0;  ///< `auto` is resolved on loading.
  Admin admin;
  /// "off", "stdout" or a path. Default: access.log under the first disk, else "off".
  std::string access_log;
  std::uint64_t access_log_size = 256 * MiB;  ///< Of the log and its one rotated file together.
  std::vector<Network> trusted_proxies;
  Storage storage;
  Policy policy;
  resize::PoolOptions resize;
  Limits limits;
  Timeouts timeouts;
  std::vector<Route> routes;
};

}  // namespace tessera::config
