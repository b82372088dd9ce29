#include "server/daemon.hpp"

#include <spdlog/sinks/stdout_sinks.h>
#include <spdlog/spdlog.h>
#include <sys/resource.h>

#include <csignal>

#include "config/url.hpp"
#include "resize/pool.hpp"
#include "server/admin/admin.hpp"
#include "server/cache/proxy.hpp"
#include "server/decisions.hpp"
#include "server/front/front_end.hpp"
#include "server/origin/origins.hpp"
#include "server/placement/placement.hpp"
#include "server/redirects.hpp"
#include "server/systemd.hpp"
#include "server/telemetry/access_log.hpp"
#include "server/upkeep.hpp"
#include "storage/store.hpp"

namespace tessera::server {
namespace {

/// How long a silent redirect target may hold up the start.
constexpr std::chrono::seconds kFirstChecksLimit{1};

/// Holds back the signals that steer the daemon until it asks for them. Threads inherit that, so
/// it must be made before any is started.
class Signals {
 public:
  Signals() {
    sigemptyset(&awaited_);
    for (const int signal : {SIGTERM, SIGINT, SIGHUP}) sigaddset(&awaited_, signal);
    pthread_sigmask(SIG_BLOCK, &awaited_, nullptr);
    // A closed socket and a file at its size limit are errors of one write.
    for (const int signal : {SIGPIPE, SIGXFSZ}) std::ignore = std::signal(signal, SIG_IGN);
  }

  void await_stop() const {
    int signal = 0;
    while (sigwait(&awaited_, &signal) == 0 && signal == SIGHUP) {
      spdlog::warn("SIGHUP ignored: a change of configuration needs a restart");
    }
  }

 private:
  sigset_t awaited_{};
};

void log_to_stderr() {
  spdlog::set_default_logger(spdlog::stderr_logger_mt("tessera"));
  spdlog::set_pattern("%Y-%m-%dT%T.%eZ %l: %v", spdlog::pattern_time_type::utc);
}

void raise_descriptor_limit(const config::Limits& limits) {
  rlimit files{};
  if (getrlimit(RLIMIT_NOFILE, &files) != 0) return;
  const rlimit raised{.rlim_cur = files.rlim_max, .rlim_max = files.rlim_max};
  if (setrlimit(RLIMIT_NOFILE, &raised) == 0) files = raised;
  if (files.rlim_cur < limits.connections) {
    spdlog::warn("only {} files may be open, fewer than limits.connections", files.rlim_cur);
  }
}

storage::StoreOptions store_options(const config::Settings& settings) {
  const config::Policy& policy = settings.policy;
  storage::StoreOptions options{
      .memory = settings.storage.memory,
      .memory_policy = policy.memory,
      .disk_policy = policy.disk,
      .disk_policy_options = {.alpha = policy.alpha,
                              .gamma = policy.gamma,
                              .high_watermark = policy.high_watermark,
                              .low_watermark = policy.low_watermark,
                              .minimum_stay = policy.minimum_stay,
                              .heavy_client_share = policy.heavy_client_share}};
  for (const config::Disk& disk : settings.storage.disks) {
    options.disks.push_back({disk.path, disk.size});
  }
  return options;
}

/// Owns the parts. Each uses only those declared before it.
class Daemon {
 public:
  explicit Daemon(const config::Settings& settings)
      : store_(store_options(settings)),
        access_log_(settings),
        origins_(settings),
        resizer_(std::make_unique<resize::Pool>(settings.resize)),
        redirects_(settings.policy.redirect),
        services_{settings, store_, origins_, *resizer_, redirects_, decisions_, access_log_},
        proxy_(services_),
        upkeep_(services_),
        placement_(proxy_),
        admin_(services_, proxy_, upkeep_, placement_),
        front_end_(settings) {}

  /// Callbacks still owed refer to the proxy, so they all run before it is destroyed.
  ~Daemon() {
    placement_.stop();
    upkeep_.stop();
    resizer_.reset();
    origins_.close();
    store_.close();
  }

  void serve(const Signals& signals) {
    const config::Settings& settings = services_.settings;
    const config::Endpoint endpoint = front_end_.listen(settings.listen, proxy_, Port::plain);
    std::optional<config::Endpoint> tls_endpoint = settings.tls.listen;
    if (tls_endpoint) tls_endpoint = front_end_.listen(*tls_endpoint, proxy_, Port::tls);
    std::optional<config::Endpoint> admin_endpoint = settings.admin.listen;
    if (admin_endpoint) admin_endpoint = front_end_.listen(*admin_endpoint, admin_, Port::admin);
    upkeep_.await_first_checks(kFirstChecksLimit);

    admin_.set_ready(true);
    front_end_.start([this] { proxy_.flush_hits(); });
    spdlog::info("listening on {}", config::to_string(endpoint));
    if (tls_endpoint) spdlog::info("tls listening on {}", config::to_string(*tls_endpoint));
    if (admin_endpoint) spdlog::info("admin listening on {}", config::to_string(*admin_endpoint));
    notify_systemd(ServiceState::ready);

    signals.await_stop();
    admin_.set_ready(false);
    notify_systemd(ServiceState::stopping);
    front_end_.drain();
  }

 private:
  storage::Store store_;  // First: its lock keeps a second daemon away from the log too.
  AccessLog access_log_;
  Origins origins_;
  std::unique_ptr<resize::Pool> resizer_;
  Redirects redirects_;
  Decisions decisions_;
  const Services services_;
  Proxy proxy_;
  Upkeep upkeep_;
  Placement placement_;
  Admin admin_;
  FrontEnd front_end_;
};

}  // namespace

void run_daemon(const config::Settings& settings) {
  const Signals signals;
  log_to_stderr();
  raise_descriptor_limit(settings.limits);
  Daemon(settings).serve(signals);
  spdlog::info("stopped");
}

}  // namespace tessera::server
