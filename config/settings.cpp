// The keys outside the routes. Defaults are in settings.hpp and resize/options.hpp.

#include <unistd.h>

#include <algorithm>

#include "config/mistakes.hpp"
#include "config/route_checks.hpp"
#include "config/schema.hpp"
#include "config/url.hpp"
#include "resize/processors.hpp"

namespace tessera::config {
namespace {

constexpr std::uint64_t TiB = 1024 * GiB;

Endpoint loopback(std::uint16_t port) { return {*Address::parse("127.0.0.1"), port}; }

Value<std::filesystem::path> readable_file() {
  return {"a PEM file", [](const Node& node) {
            auto file = path().read(node);
            if (::access(file.c_str(), R_OK) != 0) {
              node.fail(fmt::format("cannot read {}: {}", file.string(),
                                    std::generic_category().message(errno)));
            }
            return file;
          }};
}

Schema declare_key_pair(KeyPair& pair) {
  Schema s;
  s.add("certificate", pair.certificate, readable_file(), "Chosen for the names it holds, by SNI");
  s.require();
  s.add("key", pair.key, readable_file(), "Its private key");
  s.require();
  return s;
}

Schema declare(Tls& tls) {
  Schema s;
  s.add("listen", tls.listen, or_word(endpoints(), "off", {}), "Where clients connect with TLS");
  s.add("certificate", tls.usual.certificate, readable_file(),
        "The default certificate, followed by its intermediates");
  s.add("key", tls.usual.key, readable_file(), "Its private key, with no passphrase");
  s.add_list("certificates", tls.others, declare_key_pair);
  s.add("proxy_protocol", tls.proxy_protocol, boolean(), "As `proxy_protocol`, for `tls.listen`");
  s.check([&tls](const Node& node) {
    if (node.find("listen") != nullptr && tls.listen.empty()) return;
    for (const char* key : {"listen", "certificate", "key"}) {
      if (node.find(key) == nullptr) node.fail(fmt::format("the key '{}' is missing", key));
    }
  });
  return s;
}

Schema declare(Admin& admin) {
  admin.listen = loopback(8081);
  Schema s;
  s.add("listen", admin.listen, endpoint_or_off(), "For metrics, health checks, purge and warm");
  s.add("token", admin.token, secret(), "The bearer token. Needed off loopback");
  s.add("token_file", admin.token, secret_file(), "A file that holds the token instead");
  s.check([&admin](const Node& node) {
    if (node.find("token") != nullptr && node.find("token_file") != nullptr) {
      node.closest("token_file").fail("set either token or token_file");
    }
    if (admin.listen && !admin.listen->address.is_loopback() && admin.token.empty()) {
      node.closest("listen").fail("off loopback it needs admin.token or admin.token_file");
    }
  });
  return s;
}

Schema declare_disk(Disk& disk) {
  Schema s;
  s.add("path", disk.path, path(), "A cache directory. With no disks, only memory is used");
  s.require();
  s.add("size", disk.size, size(MiB, 1024 * TiB), "Its budget, index included");
  s.check([&disk](const Node& node) {
    std::error_code ignored;
    const auto status = std::filesystem::status(disk.path, ignored);
    if (exists(status) && !is_directory(status)) {
      node.closest("path").fail(disk.path.string() + " is not a folder");
    }
  });
  return s;
}

Schema declare(Storage& storage) {
  Schema s;
  s.add("memory", storage.memory, size(0, 64 * TiB), "The budget of the memory tier");
  s.add("chunk", storage.chunk, size(4 * KiB, 64 * MiB),
        "The unit in which objects are fetched and evicted. A multiple of 4KiB");
  s.add_list("disks", storage.disks, declare_disk);
  s.add("save_history_every", storage.save_history_every, duration(1s, 24h),
        "How often the disk policy's history is saved, besides on exit");
  s.check([&storage](const Node& node) {
    expect(storage.chunk % (4 * KiB) == 0, node.closest("chunk"), "a multiple of 4KiB");
    const std::vector<Node>& written = node.closest("disks").children;
    for (std::size_t i = 0; i < storage.disks.size(); ++i) {
      const auto first = std::ranges::find(storage.disks, storage.disks[i].path, &Disk::path);
      const Node& earlier = written[first - storage.disks.begin()];
      if (&earlier == &written[i]) continue;
      written[i].fail(fmt::format("has the same path as {} at {}", earlier.path, earlier.source));
    }
  });
  return s;
}

Schema declare_redirect_rule(RedirectRule& rule) {
  Schema s;
  s.add("networks", rule.networks, list(network()), "The clients that this rule is for");
  s.require();
  s.add("to", rule.to, list(url()), "Their targets");
  s.require();
  return s;
}

Schema declare(Redirect& redirect) {
  Schema s;
  s.add("to", redirect.to, list(url()),
        "Where declined requests are sent. With no target they are served, but kept off the disk");
  s.add_list("map", redirect.map, declare_redirect_rule);
  s.add("min_size", redirect.min_size, size(0, TiB), "A smaller object is relayed instead");
  s.add("health_path", redirect.health_path, url_path(),
        "What to probe on a target. Unset, a target is healthy while it answers below 500");
  s.add("health_interval", redirect.health_interval, duration(10ms, 1h), "Time between probes");
  return s;
}

Schema declare(FillBudget& budget) {
  Schema s;
  s.add("rate", budget.rate, size(0, TiB),
        "Bytes a second to hold fills to, by moving alpha. 0 turns it off");
  s.add("range", budget.range, number(1.0, 1000.0),
        "Alpha stays within this factor of its setting");
  s.add("interval", budget.interval, duration(10ms, 24h), "Time between adjustments");
  return s;
}

Schema declare(Policy& policy) {
  Schema s;
  s.add("disk", policy.disk, policy_name(), "What the disks admit and evict");
  s.add("memory", policy.memory, policy_name(), "What the memory tier keeps");
  s.add("alpha", policy.alpha, number(0.001, 1000.0),
        "The cost of a filled byte over that of a redirected byte");
  s.add("gamma", policy.gamma, number(0.001, 1.0),
        "The weight of the latest gap between requests in `cafe`'s running average");
  s.add("high_watermark", policy.high_watermark, number(0.01, 1.0),
        "The share of the capacity at which cleaning starts");
  s.add("low_watermark", policy.low_watermark, number(0.01, 1.0),
        "The share at which it stops. Unset, it follows `high_watermark`");
  s.add("minimum_stay", policy.minimum_stay, duration(0s, std::chrono::days(365)),
        "Nothing requested this recently is evicted");
  s.add("heavy_client_share", policy.heavy_client_share, number(0.0, 1.0),
        "A client above this share of the requests counts as heavy. 0 turns it off");
  s.add("fill_budget", declare(policy.fill_budget));
  s.add("redirect", declare(policy.redirect));
  s.check([&policy](const Node& node) {
    if (node.find("low_watermark") == nullptr) policy.low_watermark = policy.high_watermark;
    expect(policy.low_watermark <= policy.high_watermark, node.closest("low_watermark"),
           "no more than high_watermark");
  });
  return s;
}

Schema declare(resize::PoolOptions& pool) {
  Schema s;
  s.add("workers", pool.workers, or_word(number(1, 1024), "auto", 0),
        "Processes that resize. `auto` is one for each processor, within any CPU quota");
  s.add("queue", pool.queue, number(0, 1'000'000), "Jobs that may wait; any more get 503");
  s.add("memory_limit", pool.memory_limit, size(16 * MiB, TiB), "Resident memory of one worker");
  s.add("timeout", pool.timeout, duration(1ms, 1h), "For one job, once it has started");
  return s;
}

Schema declare(Limits& limits) {
  const auto count = number(1U, 1'000'000U);
  Schema s;
  s.add("header_bytes", limits.header_bytes, size(KiB, MiB), "The size of a request's header");
  s.add("url_bytes", limits.url_bytes, size(64, MiB), "The length of a URL");
  s.add("ranges", limits.ranges, count, "Ranges in one request");
  s.add("variants", limits.variants, count, "Variants of one object, by Vary and by resizing");
  s.add("connections", limits.connections, count, "Open client connections");
  s.add("client_connections", limits.client_connections, number(0U, 1'000'000U),
        "Open connections of one client; any more get 429. 0 turns it off");
  s.add("client_rate", limits.client_rate, number(0.0, 1'000'000.0),
        "Requests a second of one client; any more get 429. 0 turns it off");
  s.add("client_burst", limits.client_burst, count,
        "Requests that a client may make at once under `client_rate`");
  s.add("streams", limits.streams, number(1U, 10'000U), "Open streams of an HTTP/2 connection");
  s.add("stream_resets", limits.stream_resets, count,
        "Streams that an HTTP/2 connection may have reset at once, and every 10 s after that");
  s.add("origin_connections", limits.origin_connections, count, "Connections to one origin");
  s.add("origin_queue", limits.origin_queue, number(0U, 1'000'000U),
        "Requests that may wait for one of those connections");
  s.add("tunnels", limits.tunnels, number(0U, 1'000'000U),
        "Open WebSockets; any more get 503. With 0, a request for one is taken as a plain GET");
  s.add("buffered", limits.buffered, size(64 * KiB, TiB), "Bytes held for transfers in progress");
  s.check([&limits](const Node& node) {
    expect(limits.client_rate == 0 || limits.client_rate >= 0.001, node.closest("client_rate"),
           "0, or at least 0.001");
  });
  return s;
}

Schema declare(Timeouts& timeouts) {
  const auto wait = duration(1ms, 24h);
  Schema s;
  s.add("idle", timeouts.idle, wait, "Between the requests of a connection");
  s.add("header", timeouts.header, wait, "For a whole request header, from its first byte");
  s.add("client", timeouts.client, wait, "Without progress in sending or receiving a body");
  s.add("connect", timeouts.connect, wait, "For connecting to an origin");
  s.add("origin", timeouts.origin, wait, "Without progress from an origin");
  s.add("tunnel", timeouts.tunnel, wait, "Without a byte either way on a WebSocket");
  s.add("drain_delay", timeouts.drain_delay, duration(0s, 1h),
        "After SIGTERM, between `/readyz` failing and the listeners closing");
  s.add("drain", timeouts.drain, duration(0s, 24h), "For responses to finish after SIGTERM");
  return s;
}

/// Port 0 takes a free one, and so clashes with none.
void check_ports(const Settings& settings, const Node& root) {
  std::vector<std::pair<std::string_view, Endpoint>> taken;
  const auto take = [&](std::string_view name, const Endpoint& endpoint, const Node& blamed) {
    for (const auto& [earlier, other] : taken) {
      if (endpoint.port == 0 || endpoint != other) continue;
      blamed.fail(name == earlier
                      ? fmt::format("{} is listed twice", to_string(endpoint))
                      : fmt::format("{} and {} both use port {}", earlier, name, endpoint.port));
    }
    taken.emplace_back(name, endpoint);
  };
  const Node& plain = root.closest(root.find("listen") != nullptr ? "listen" : "admin");
  for (const Endpoint& endpoint : settings.listen) take("listen", endpoint, plain);
  if (settings.admin.listen) take("admin.listen", *settings.admin.listen, plain);
  for (const Endpoint& each : settings.tls.listen) take("tls.listen", each, root.closest("tls"));
}

void check_proxy_protocol(const Settings& settings, const Node& root) {
  if (!settings.trusted_proxies.empty()) return;
  const std::string why = "needs trusted_proxies, the peers that send the PROXY header";
  if (settings.proxy_protocol) root.closest("proxy_protocol").fail(why);
  if (settings.tls.proxy_protocol) root.closest("tls").closest("proxy_protocol").fail(why);
}

void check_whole(const Settings& settings, const Node& root) {
  if (settings.routes.empty()) {
    root.closest("routes").fail("no route: give --origin, or `routes` with an `origin` in a file");
  }
  check_reachable(settings.routes, root.closest("routes"));
  if (settings.storage.disks.size() % settings.video.admission.stripe != 0) {
    root.closest("video").closest("stripe").fail("it must divide the number of disks");
  }
}

void derive_defaults(Settings& settings) {
  if (settings.threads == 0) settings.threads = resize::usable_processors();
  if (settings.access_log.empty()) {
    const auto& disks = settings.storage.disks;
    settings.access_log = disks.empty() ? "off" : disks.front().path / "access.log";
  }
}

}  // namespace

Schema declare_settings(Settings& settings) {
  settings.listen = {loopback(8080)};
  Schema s;
  s.add("listen", settings.listen, endpoints(),
        "Where clients connect. A lone port is on every IPv4 address, and port 0 takes a free one");
  s.add("threads", settings.threads, or_word(number(1U, 1024U), "auto", 0U),
        "Event loops. `auto` is one for each processor, within any CPU quota");
  s.add("proxy_protocol", settings.proxy_protocol, boolean(),
        "Whether `trusted_proxies` begin each connection to `listen` with a PROXY header");
  s.add("tls", declare(settings.tls));
  s.add("admin", declare(settings.admin));
  s.add("access_log", settings.access_log, log_target(),
        "Unset, `access.log` in the first disk's path, or `off` with no disk");
  s.add("access_log_size", settings.access_log_size, size(KiB, TiB),
        "Of the log and its one rotated file together");
  s.add("access_log_format", settings.access_log_format, choice<LogFormat>({"json", "combined"}),
        "The form of its lines");
  s.add("trusted_proxies", settings.trusted_proxies, list(network()),
        "Peers that are believed when they name the client or the request's id");
  s.add("client_header", settings.client_header,
        choice<ClientHeader>({"either", "x-forwarded-for", "forwarded", "none"}),
        "Where they name the client. `either` reads Forwarded if there is no X-Forwarded-For");
  s.add("storage", declare(settings.storage));
  s.add("policy", declare(settings.policy));
  s.add("placement", declare_placement(settings.placement));
  s.add("video", declare_video(settings.video));
  s.add("resize", declare(settings.resize));
  s.add("limits", declare(settings.limits));
  s.add("timeouts", declare(settings.timeouts));
  s.add_list("routes", settings.routes, declare_route);
  s.check([&settings](const Node& root) {
    check_whole(settings, root);
    check_ports(settings, root);
    check_proxy_protocol(settings, root);
    derive_defaults(settings);
    settings.route_table = RouteTable(settings.routes);
    settings.warnings = find_mistakes(settings, root);
  });
  return s;
}

}  // namespace tessera::config
