#include "server/origin/origins.hpp"

#include <algorithm>
#include <boost/asio/executor_work_guard.hpp>
#include <fstream>
#include <set>

#include "policy/base/mutex.hpp"
#include "policy/media/uri.hpp"
#include "server/base/rendezvous.hpp"
#include "server/http/loops.hpp"
#include "server/http/target.hpp"
#include "server/origin/client.hpp"
#include "server/origin/health.hpp"
#include "server/origin/quota.hpp"
#include "server/origin/resume.hpp"
#include "server/telemetry/metrics.hpp"
#include "storage/hash.hpp"
#include "storage/logging.hpp"

namespace tessera::server {
namespace {

using Clock = std::chrono::steady_clock;
using Candidates = std::vector<const config::Origin*>;

constexpr std::size_t kMostRedirects = 3;

/// Before each repeat of a request that met a passing failure, from half of this to all of it.
constexpr auto kPauses = std::to_array<config::Duration>(
    {std::chrono::milliseconds(100), std::chrono::milliseconds(400)});

/// What is known of one origin, whichever routes and settings name it.
struct Standing {
  explicit Standing(const std::string& name) : health(name) {}

  /// Counts a failure of the origin's, and logs at most one a second, with what was asked for.
  void report(const Failure& failure, std::string_view server, std::string_view target) {
    if (failure.status >= 500) metrics::count(metrics::Counter::origin_errors);
    const bool is_clients_fault = failure.status < 500 && failure.status != 403;
    if (is_clients_fault || Clock::now() < quiet_until.load()) return;
    quiet_until = Clock::now() + std::chrono::seconds(1);
    spdlog::warn("{}{}: {}", server, path_of(target), failure.message);
  }

  Quota quota;
  Health health;
  std::atomic<Clock::time_point> quiet_until;
};

/// A response's body, with what must last as long as it does.
class CountedBody final : public BodySource {
 public:
  CountedBody(std::unique_ptr<BodySource> source, Quota::Permit permit, Upstream upstream,
              const config::Origin& origin, Standing& standing)
      : upstream_(std::move(upstream)),
        permit_(std::move(permit)),
        source_(std::move(source)),
        origin_(origin),
        standing_(standing) {}

  Task<Result<std::string_view>> read() override { return read_into({}); }

  Task<Result<std::string_view>> read_into(std::span<char> room) override {
    auto bytes = co_await source_->read_into(room);
    if (bytes) {
      metrics::count(metrics::Counter::origin_bytes, bytes->size());
    } else {
      standing_.report(bytes.error(), origin_.name, "");
      standing_.health.note_failure(upstream_.route.health, bytes.error().message, Clock::now());
    }
    co_return bytes;
  }

 private:
  const Upstream upstream_;
  Quota::Permit permit_;
  std::unique_ptr<BodySource> source_;
  const config::Origin& origin_;
  Standing& standing_;
};

/// Whether another origin might do better.
bool is_unavailable(const Result<OriginResponse>& response) {
  const unsigned status = response ? response->head.status : response.error().status;
  return status == 502 || status == 503 || status == 504;
}

std::string outcome_of(const Result<OriginResponse>& response) {
  return response ? fmt::format("it answered {}", response->head.status) : response.error().message;
}

bool is_harmless_twice(const OriginRequest& request) {
  const std::string& method = request.method;
  return !request.body && (method == "GET" || method == "HEAD" || method == "OPTIONS");
}

/// The route's origins, the preferred first.
Candidates rank(const config::Route& route, std::string_view target) {
  Candidates ranked;
  for (const config::Origin& origin : route.origins) ranked.push_back(&origin);
  if (route.balance == config::Balance::order || ranked.size() == 1) return ranked;
  // A forwarded parameter differs from client to client.
  sort_by_rendezvous(ranked, route.query.forward.empty() ? target : path_of(target),
                     ScoreOrder::lowest_first);
  return ranked;
}

/// Points `request` at `location`, and gives its server; null unless the route lists that server.
const config::Origin* follow(const config::Route& route, const config::Origin& from,
                             std::string location, OriginRequest& request) {
  if (location.empty() || location.find_first_of(" \t") != std::string::npos) return nullptr;
  location = policy::media::resolve_uri(from.name + request.target, location);
  for (const auto* servers : {&route.origins, &route.follow_redirects_to}) {
    for (const config::Origin& server : *servers) {
      // A Location is not canonical, so it must not choose a file or what is signed.
      const bool is_url = server.bucket.empty() && server.kind != config::Origin::Kind::folder;
      if (!is_url || !location.starts_with(server.name + '/')) continue;
      request.target = location.substr(server.name.size());
      if (&server != &from) {
        for (const auto* name : {"Authorization", "Cookie", "Host"}) request.headers.remove(name);
      }
      return &server;
    }
  }
  return nullptr;
}

void screen(const config::Route& route, Headers& response) {
  response.remove("X-Cache");
  if (route.set_cookie == config::SetCookie::strip) response.remove("Set-Cookie");
}

std::string contents_of(const std::filesystem::path& file) {
  std::ifstream stream(file, std::ios::binary);
  return {std::istreambuf_iterator<char>(stream), {}};
}

}  // namespace

class Origins::State {
 public:
  ~State() { close(); }

  void apply(Prepared&& prepared) {
    const Lock lock(mutex_);
    settings_ = std::move(prepared.settings);
    // Connections are kept only while the authorities that vouched for them are.
    for (auto& [file, trust] : prepared.trusts) {
      Trust& held = trusts_[file];
      if (!held.context || held.pem != trust.pem) held = std::move(trust);
    }
    std::set<std::string> probed;
    for (const config::Route& route : settings_->routes) {
      for (const config::Origin& origin : route.origins) {
        Standing& standing = standings_.try_emplace(origin.name, origin.name).first->second;
        if (route.health.path.empty() || !probed.insert(origin.name).second) continue;
        spawn(probe_loop_.get_executor(), watch({settings_, route}, origin, standing.health));
      }
    }
    for (auto& [name, standing] : standings_) {
      if (!probed.contains(name)) standing.health.note_probe("", Clock::now());
    }
  }

  std::vector<std::pair<std::string, bool>> health() {
    const Lock lock(mutex_);
    std::map<std::string, bool> by_name;
    for (const config::Route& route : settings_->routes) {
      for (const config::Origin& origin : route.origins) {
        by_name[origin.name] = standings_.at(origin.name).health.healthy();
      }
    }
    return {by_name.begin(), by_name.end()};
  }

  Task<Result<OriginResponse>> fetch(Upstream upstream, OriginRequest request) {
    const config::Route& route = upstream.route;
    for (Candidates untried = rank(route, request.target);;) {
      const config::Origin* origin = take_next(route, untried);
      OriginClient::Call call = call_for(upstream);
      auto response = co_await attempt(*origin, request, call);
      const bool may_repeat = !call.sent || is_harmless_twice(request);
      if (is_unavailable(response) && may_repeat && !untried.empty()) continue;
      if (response && route.origins.size() > 1) {
        AskAgain again = [this, upstream, origin](OriginRequest rest, Fits fits) mutable {
          return fetch_rest(upstream, origin, std::move(rest), std::move(fits));
        };
        request.on_interim = nullptr;  // The body may outlast it.
        make_resumable(route, std::move(request), *response, std::move(again));
      }
      co_return response;
    }
  }

  Task<Result<unsigned>> probe(const config::Origin& server, std::string target,
                               config::Duration limit) {
    const auto channel =
        co_await Channel::open(server, system_tls_.get(), client_.resolver(), limit);
    if (!channel) co_return tl::unexpected(channel.error());
    const OriginRequest request{.target = std::move(target)};
    const auto response = co_await (*channel)->ask(request, limit);
    if (!response) co_return tl::unexpected(response.error());
    co_return response->head.status;
  }

  bool is_awaited(const config::Route& route) {
    return std::ranges::any_of(route.origins, [this](const config::Origin& origin) {
      return standing_of(origin).quota.is_awaited();
    });
  }

  void close() {
    probe_loop_.stop();
    if (probe_thread_.joinable()) probe_thread_.join();
    client_.close();
  }

 private:
  config::SettingsPtr settings() {
    const Lock lock(mutex_);
    return settings_;
  }

  Standing& standing_of(const config::Origin& origin) {
    const Lock lock(mutex_);
    return standings_.at(origin.name);
  }

  OriginClient::Call call_for(const Upstream& upstream) {
    const std::filesystem::path& ca_file = upstream.route.ca_file;
    const Lock lock(mutex_);
    return {upstream, ca_file.empty() ? system_tls_ : trusts_.at(ca_file).context,
            upstream.settings->timeouts};
  }

  /// The first of `untried` that is admitted. One that is down is still better than none.
  const config::Origin* take_next(const config::Route& route, Candidates& untried) {
    auto next = std::ranges::find_if(untried, [&](const config::Origin* origin) {
      return standing_of(*origin).health.admit(route.health, Clock::now());
    });
    if (next == untried.end()) next = untried.begin();
    const config::Origin* origin = *next;
    untried.erase(next);
    return origin;
  }

  /// Asks one origin, within its quota, and notes what that shows of its health.
  Task<Result<OriginResponse>> attempt(const config::Origin& origin, const OriginRequest& request,
                                       OriginClient::Call& call) {
    Standing& standing = standing_of(origin);
    // Requests of all generations share the connections, so the latest limits hold for all.
    const config::SettingsPtr latest = settings();
    auto permit = co_await standing.quota.acquire(*latest);
    if (!permit) co_return tl::unexpected(permit.error());
    auto response = co_await ask_through_redirects(origin, standing, request, call);
    const config::HealthRules& rules = call.upstream.route.health;
    if (response && response->head.status >= 500) metrics::count(metrics::Counter::origin_errors);
    if (is_unavailable(response)) {
      standing.health.note_failure(rules, outcome_of(response), Clock::now());
    } else if (response && (call.sent || origin.kind == config::Origin::Kind::folder)) {
      standing.health.note_success(Clock::now());
    }
    if (response) {
      response->body = std::make_unique<CountedBody>(std::move(response->body), std::move(*permit),
                                                     call.upstream, origin, standing);
    }
    co_return response;
  }

  /// Asks one server, and again after a passing failure.
  Task<Result<OriginResponse>> ask(const config::Origin& server, Standing& standing,
                                   const OriginRequest& request, OriginClient::Call& call) {
    for (std::size_t repeats = 0;; ++repeats) {
      metrics::count(metrics::Counter::origin_requests);
      const auto began = Clock::now();
      auto response = co_await client_.ask(server, request, call);
      if (response) {
        metrics::observe(metrics::Timing::origin_first_byte, Clock::now() - began);
        screen(call.upstream.route, response->head.headers);
        co_return response;
      }
      standing.report(response.error(), server.name, request.target);
      if (response.error().kind != Failure::Kind::passing || repeats == kPauses.size()) {
        co_return response;
      }
      const config::Duration half = kPauses.at(repeats) / 2;
      co_await sleep_for(half + config::Duration(storage::random_id() % half.count()));
    }
  }

  Task<Result<OriginResponse>> ask_through_redirects(const config::Origin& origin,
                                                     Standing& standing, OriginRequest request,
                                                     OriginClient::Call& call) {
    const config::Origin* server = &origin;
    for (std::vector<Response> hops;;) {
      auto response = co_await ask(*server, standing, request, call);
      if (!response) co_return response;
      if (request.follow_redirects && is_redirect(response->head.status) &&
          hops.size() < kMostRedirects) {
        std::string location(response->head.headers.view().get("Location").value_or(""));
        server = follow(call.upstream.route, *server, std::move(location), request);
        if (server) {
          hops.push_back(std::move(response->head));
          continue;
        }
      }
      response->hops = std::move(hops);
      co_return response;
    }
  }

  /// `serving` broke off, so it is asked last. It becomes the origin that takes over.
  Task<std::optional<OriginResponse>> fetch_rest(const Upstream& upstream,
                                                 const config::Origin*& serving,
                                                 OriginRequest request, Fits fits) {
    const config::Route& route = upstream.route;
    Candidates untried = rank(route, request.target);
    std::erase(untried, serving);
    untried.push_back(serving);
    while (!untried.empty()) {
      serving = take_next(route, untried);
      OriginClient::Call call = call_for(upstream);
      auto response = co_await attempt(*serving, request, call);
      if (response && fits(*response)) co_return std::move(*response);
    }
    co_return std::nullopt;
  }

  /// Probes `origin` until other settings are applied.
  Task<> watch(Upstream upstream, const config::Origin& origin, Health& health) {
    const config::Route& route = upstream.route;
    // A server's health path is seldom below the base path of its objects.
    const config::Origin server = origin.bucket.empty() ? root_of(origin) : origin;
    OriginRequest request{.target = route.health.path};
    for (const auto& [name, value] : route.request_headers.set) request.headers.set(name, value);
    request.headers.set("CDN-Loop", extend_trail({}));
    while (true) {
      const std::string problem = co_await check(upstream, server, request);
      {
        const Lock lock(mutex_);
        if (upstream.settings != settings_) co_return;
        health.note_probe(problem, Clock::now());
      }
      co_await sleep_for(route.health.interval);
      const Lock lock(mutex_);
      if (upstream.settings != settings_) co_return;
    }
  }

  /// Why a probe fails; empty if it passes.
  Task<std::string> check(const Upstream& upstream, const config::Origin& server,
                          const OriginRequest& request) {
    OriginClient::Call call = call_for(upstream);
    call.timeouts.origin = call.timeouts.connect;
    const auto response = co_await client_.ask(server, request, call);
    if (response && response->head.status / 100 == 2) co_return "";
    co_return fmt::format("the probe of {} failed: {}", request.target, outcome_of(response));
  }

  const std::shared_ptr<TlsContext> system_tls_ = make_tls_context("");
  Mutex mutex_;
  config::SettingsPtr settings_ GUARDED_BY(mutex_);
  // Entries are never removed, since the routes of earlier settings may still be in use.
  std::map<std::string, Standing> standings_ GUARDED_BY(mutex_);
  std::map<std::filesystem::path, Trust> trusts_ GUARDED_BY(mutex_);
  OriginClient client_;
  boost::asio::io_context probe_loop_{1};
  std::thread probe_thread_{[this] {
    const auto waits_for_work = boost::asio::make_work_guard(probe_loop_);
    probe_loop_.run();
  }};
};

Origins::Origins(config::SettingsPtr settings) : state_(std::make_unique<State>()) {
  apply(prepare(std::move(settings)));
}

Origins::~Origins() = default;

Origins::Prepared Origins::prepare(config::SettingsPtr settings) const {
  Prepared prepared{std::move(settings)};
  for (const config::Route& route : prepared.settings->routes) {
    if (route.ca_file.empty() || prepared.trusts.contains(route.ca_file)) continue;
    prepared.trusts[route.ca_file] = {contents_of(route.ca_file), make_tls_context(route.ca_file)};
  }
  return prepared;
}

void Origins::apply(Prepared prepared) { state_->apply(std::move(prepared)); }

std::vector<std::pair<std::string, bool>> Origins::health() const { return state_->health(); }

Task<Result<OriginResponse>> Origins::fetch(Upstream upstream, OriginRequest request) {
  return state_->fetch(std::move(upstream), std::move(request));
}

Task<Result<unsigned>> Origins::probe(const config::Origin& server, std::string target,
                                      config::Duration limit) {
  return state_->probe(server, std::move(target), limit);
}

bool Origins::is_awaited(const config::Route& route) { return state_->is_awaited(route); }

void Origins::close() { state_->close(); }

}  // namespace tessera::server
