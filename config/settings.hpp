#pragma once

#include <cstdint>
#include <filesystem>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "config/network.hpp"
#include "config/placement.hpp"
#include "config/route.hpp"
#include "config/route_table.hpp"
#include "config/video.hpp"

namespace tessera::config {

/// Where to listen. Port 0 takes a free one.
struct Endpoint {
  Address address;
  std::uint16_t port = 0;
  bool operator==(const Endpoint&) const = default;
};

/// PEM files: a certificate followed by its intermediates, and the private key.
struct KeyPair {
  std::filesystem::path certificate;
  std::filesystem::path key;
};

struct Tls {
  std::vector<Endpoint> listen;  ///< None without TLS.
  KeyPair usual;                 ///< For a client that asks for no name, or an unknown one.
  std::vector<KeyPair> others;
  bool proxy_protocol = false;
};

/// Where a trusted proxy names the client. `either` prefers X-Forwarded-For.
enum class ClientHeader : std::uint8_t { either, x_forwarded_for, forwarded, none };

enum class LogFormat : std::uint8_t { json, combined };

struct Admin {
  std::optional<Endpoint> listen;  ///< Default 127.0.0.1:8081; none when `off`.
  std::string token;               ///< From `token` or `token_file`.
};

struct Disk {
  std::filesystem::path path;
  std::uint64_t size = 10 * GiB;
  bool operator==(const Disk&) const = default;
};

struct Storage {
  std::uint64_t memory = 256 * MiB;
  std::uint64_t chunk = 2 * MiB;
  std::vector<Disk> disks;
  Duration save_history_every = std::chrono::minutes(5);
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
  unsigned client_connections = 0;  ///< 0 is no limit.
  double client_rate = 0;           ///< Requests a second; 0 is no limit.
  unsigned client_burst = 100;
  unsigned streams = 128;
  unsigned stream_resets = 1000;  ///< At once, and every 10 s from then on.
  unsigned origin_connections = 256;
  unsigned origin_queue = 1024;
  unsigned tunnels = 1024;
  std::uint64_t buffered = 512 * MiB;
};

struct Timeouts {
  Duration idle = 75s;
  Duration header = 10s;  ///< For a whole request header, from its first byte.
  Duration client = 60s;  ///< Without progress in sending or receiving a body.
  Duration connect = 5s;
  Duration origin = 30s;  ///< Without progress.
  Duration tunnel = std::chrono::minutes(5);
  Duration drain_delay = 0s;
  Duration drain = 30s;
};

struct Settings {
  std::vector<Endpoint> listen;  ///< Default 127.0.0.1:8080.
  unsigned threads = 0;          ///< `auto` is resolved on loading.
  bool proxy_protocol = false;
  Tls tls;
  Admin admin;
  /// "off", "stdout" or a path. Default: access.log under the first disk, else "off".
  std::string access_log;
  std::uint64_t access_log_size = 256 * MiB;  ///< Of the log and its one rotated file together.
  LogFormat access_log_format = LogFormat::json;
  std::vector<Network> trusted_proxies;
  ClientHeader client_header = ClientHeader::either;
  Storage storage;
  Policy policy;
  Placement placement;
  Video video;
  resize::PoolOptions resize;
  Limits limits;
  Timeouts timeouts;
  std::vector<Route> routes;

  /// Whether clients are likely to come by https, which Tessera's own requests then claim too.
  [[nodiscard]] bool expects_https() const {
    return !tls.listen.empty() || !trusted_proxies.empty();
  }

  RouteTable route_table;             ///< Derived from `routes`.
  std::vector<std::string> warnings;  ///< Of sure mistakes, each with its file, line and key.
};

using SettingsPtr = std::shared_ptr<const Settings>;

}  // namespace tessera::config
