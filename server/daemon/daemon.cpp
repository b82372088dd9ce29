#include "server/daemon/daemon.hpp"

#include <fcntl.h>
#include <spdlog/sinks/stdout_sinks.h>
#include <sys/resource.h>

#include <csignal>

#include "config/reload.hpp"
#include "config/url.hpp"
#include "resize/pool.hpp"
#include "server/admin/admin.hpp"
#include "server/cache/cache.hpp"
#include "server/daemon/systemd.hpp"
#include "server/daemon/upkeep.hpp"
#include "server/front/front_end.hpp"
#include "server/images/images.hpp"
#include "server/origin/origins.hpp"
#include "server/placement/placement.hpp"
#include "server/proxy/proxy.hpp"
#include "server/telemetry/access_log.hpp"
#include "server/video/roles.hpp"
#include "server/video/videos.hpp"
#include "storage/logging.hpp"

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

  [[nodiscard]] int next() const {
    int signal = SIGTERM;
    sigwait(&awaited_, &signal);
    return signal;
  }

 private:
  sigset_t awaited_{};
};

void log_to_stderr() {
  spdlog::set_default_logger(spdlog::stderr_logger_mt("tessera"));
  spdlog::set_pattern("%Y-%m-%dT%T.%eZ %l: %v", spdlog::pattern_time_type::utc);
}

void warn_of_mistakes(const config::Settings& settings) {
  for (const std::string& warning : settings.warnings) spdlog::warn("{}", warning);
}

void raise_descriptor_limit(const config::Limits& limits) {
  rlimit files{};
  if (getrlimit(RLIMIT_NOFILE, &files) != 0) return;
  const rlimit raised{.rlim_cur = files.rlim_max, .rlim_max = files.rlim_max};
  if (setrlimit(RLIMIT_NOFILE, &raised) == 0) files = raised;
  if (files.rlim_cur < limits.connections) {
    spdlog::warn("only {} files may be open, fewer than limits.connections", files.rlim_cur);
  }
  // Once there are threads, each doubling of the table stops the one that opens a file for some ms.
  constexpr rlim_t kPrepared = 65536;
  const auto highest = static_cast<int>(std::min(files.rlim_cur, kPrepared) - 1);
  const storage::File grows_the_table(fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, highest));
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
                              .heavy_client_share = policy.heavy_client_share},
      .save_history_every = settings.storage.save_history_every,
      .layout = layout_of(settings),
      .video_role_of = video_role_of};
  for (const config::Disk& disk : settings.storage.disks) {
    options.disks.push_back({disk.path, disk.size});
  }
  return options;
}

/// Owns the parts. Each uses only those declared before it.
class Daemon {
 public:
  Daemon(config::Sources sources, const config::Settings& settings)
      : sources_(std::move(sources)),
        generation_(std::make_shared<Generation>(settings)),
        store_(store_options(settings)),
        access_log_(settings),
        origins_(settings_of(generation_.get())),
        resizer_(std::make_unique<resize::Pool>(settings.resize)),
        cache_{store_, origins_, Provenance(store_, settings)},
        images_{*resizer_},
        videos_(settings, store_),
        services_{generation_, cache_, images_, videos_, access_log_},
        proxy_(services_),
        upkeep_(services_),
        placement_(proxy_),
        admin_(proxy_, placement_, [this] { return upkeep_.alpha(); }),
        front_end_(services_.settings()) {}

  /// Callbacks still owed refer to the services, so they all run before any is destroyed.
  ~Daemon() {
    placement_.stop();
    upkeep_.stop();
    resizer_.reset();
    origins_.close();
    store_.close();
  }

  void serve(const Signals& signals) {
    start(*services_.settings());
    while (signals.next() == SIGHUP) reload();
    admin_.set_ready(false);
    notify_systemd(ServiceState::stopping);
    front_end_.drain();
  }

 private:
  void start(const config::Settings& settings) {
    warn_of_mistakes(settings);
    std::vector<std::string> announcements;
    const auto listen = [&](std::string_view kind, const config::Endpoint& endpoint,
                            Handler& handler, Port port) {
      announcements.push_back(
          fmt::format("{}listening on {}", kind,
                      config::to_string(front_end_.listen(endpoint, handler, port))));
    };
    for (const auto& endpoint : settings.listen) listen("", endpoint, proxy_, Port::plain);
    for (const auto& endpoint : settings.tls.listen) listen("tls ", endpoint, proxy_, Port::tls);
    if (settings.admin.listen) listen("admin ", *settings.admin.listen, admin_, Port::admin);
    upkeep_.await_first_checks(kFirstChecksLimit);

    admin_.set_ready(true);
    front_end_.start([this] { proxy_.tick(); });
    for (const std::string& line : announcements) spdlog::info("{}", line);
    notify_systemd(ServiceState::ready);
  }

  void reload() {
    notify_systemd(ServiceState::reloading);
    try {
      auto settings = config::load(sources_);
      if (!settings) throw std::runtime_error(settings.error());
      adopt(std::move(*settings));
      metrics::count(metrics::Counter::reloads);
      spdlog::info("reloaded the configuration");
    } catch (const std::runtime_error& error) {
      metrics::count(metrics::Counter::reload_failures);
      spdlog::error("keeping the old configuration: {}", error.what());
    }
    notify_systemd(ServiceState::ready);
  }

  /// Throws std::runtime_error before it changes anything.
  void adopt(config::Settings settings) {
    const GenerationPtr running = generation_.get();
    const auto fixed = config::keep_fixed(running->settings, settings);
    const auto next = std::make_shared<Generation>(std::move(settings));
    auto origins = origins_.prepare(settings_of(next));
    auto front_end = FrontEnd::prepare(settings_of(next));
    Placement::check(next->settings.placement);

    warn_of_mistakes(next->settings);
    for (const auto name : fixed) spdlog::warn("a change of {} needs a restart", name);
    next->redirects.inherit_health(running->redirects);
    origins_.apply(std::move(origins));
    store_.policies().tune(store_options(next->settings).disk_policy_options);
    generation_.replace(next);
    front_end_.apply(std::move(front_end));
    upkeep_.follow_settings();
    placement_.follow_settings();
  }

  const config::Sources sources_;
  Live<Generation> generation_;
  storage::Store store_;  // Early: its lock keeps a second daemon away from the log too.
  AccessLog access_log_;
  Origins origins_;
  std::unique_ptr<resize::Pool> resizer_;
  Cache cache_;
  Images images_;
  Videos videos_;
  const Services services_;
  Proxy proxy_;
  Upkeep upkeep_;
  Placement placement_;
  Admin admin_;
  FrontEnd front_end_;
};

}  // namespace

void run_daemon(const config::Sources& sources, const config::Settings& settings) {
  const Signals signals;
  log_to_stderr();
  raise_descriptor_limit(settings.limits);
  Daemon(sources, settings).serve(signals);
  spdlog::info("stopped");
}

}  // namespace tessera::server
