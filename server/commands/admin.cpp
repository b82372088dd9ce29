#include <fmt/format.h>
#include <unistd.h>

#include <CLI/CLI.hpp>
#include <boost/json/parse.hpp>
#include <boost/json/serialize.hpp>
#include <iostream>
#include <memory>
#include <span>
#include <sstream>

#include "config/load.hpp"
#include "config/text.hpp"
#include "config/units.hpp"
#include "config/url.hpp"
#include "server/admin/cluster.hpp"
#include "server/commands/command.hpp"

namespace tessera::server::commands {
namespace {

namespace json = boost::json;

/// How to reach the daemons. A flag wins over the environment, and that over the configuration.
struct AdminOptions {
  std::string timeout;
  std::vector<std::string> addresses;
  std::string config_file;
  std::string token;
  std::string token_file;
  bool json = false;
};

void add_admin_options(CLI::App& command, AdminOptions& options) {
  command
      .add_option("--admin", options.addresses,
                  "The admin listener (default 127.0.0.1:8081). For a cluster: a list with commas, "
                  "or a name with an address for each node")
      ->type_name("HOST:PORT|URL")
      ->delimiter(',')
      ->allow_extra_args(false);
  command.add_option("-c,--config", options.config_file, "Take the listener and token from here")
      ->type_name("FILE");
  command.add_option("--token", options.token, "The admin token")->envname("TESSERA_ADMIN_TOKEN");
  command.add_option("--token-file", options.token_file, "A file that holds it")->type_name("FILE");
  command
      .add_option("--timeout", options.timeout,
                  fmt::format("How long a node may take to answer (default {})", options.timeout))
      ->type_name("DURATION");
  command.add_flag("--json", options.json, "Print the result as JSON");
}

/// Where this machine reaches a listener, which may be on every address.
std::string local_address(const config::Admin& admin) {
  if (!admin.listen) throw UsageError("admin.listen is off in this configuration");
  config::Endpoint endpoint = *admin.listen;
  const std::string host = endpoint.address.to_string();
  if (host == "0.0.0.0") endpoint.address = *config::Address::parse("127.0.0.1");
  if (host == "::") endpoint.address = *config::Address::parse("::1");
  return config::to_string(endpoint);
}

Cluster cluster_of(const AdminOptions& options) {
  std::vector<std::string> addresses = options.addresses;
  std::string token = options.token;
  if (!options.token_file.empty()) token = or_usage_error(config::read_secret(options.token_file));
  if (!options.config_file.empty()) {
    const config::Admin admin = or_usage_error(config::load({options.config_file})).admin;
    if (addresses.empty()) addresses = {local_address(admin)};
    if (token.empty()) token = admin.token;
  }
  if (token.find_first_of("\r\n") != std::string::npos) {
    throw UsageError("the token must be one line");
  }
  const auto timeout = or_usage_error("--timeout", config::parse_duration(options.timeout));
  if (timeout.count() == 0) throw UsageError("--timeout: must be more than 0");

  if (addresses.empty()) addresses = {"127.0.0.1:8081"};
  std::vector<config::Origin> listeners;
  for (std::string& address : addresses) {
    if (address.find("://") == std::string::npos) address.insert(0, "http://");
    listeners.push_back(or_usage_error(config::parse_origin_url(address)));
  }
  return {listeners, token, timeout};
}

json::array describe_nodes(const Cluster& cluster) {
  json::array nodes;
  for (const Cluster::Node& node : cluster.nodes()) {
    json::object description{{"node", node.admin.name}};
    if (node.failed()) description["error"] = node.error;
    nodes.push_back(std::move(description));
  }
  return nodes;
}

/// Names each node that failed. An order that every node calls bad is the user's mistake.
void throw_failures(const Cluster& cluster) {
  if (cluster.failures() == 0) return;
  const auto& nodes = cluster.nodes();
  if (std::ranges::all_of(nodes, [](const Cluster::Node& node) { return node.status == 400; })) {
    throw UsageError(nodes.front().error);
  }
  if (nodes.size() == 1) throw std::runtime_error(nodes.front().error);
  std::string message = fmt::format("{} of {} nodes failed:", cluster.failures(), nodes.size());
  for (const Cluster::Node& node : nodes) {
    if (node.failed()) message += "\n  " + node.error;
  }
  throw std::runtime_error(message);
}

/// Ends a line of results, if there is more than one node that it could be about.
std::string on_node(const Cluster& cluster, const Cluster::Node& node) {
  return cluster.nodes().size() > 1 ? " on " + node.admin.name : "";
}

struct PurgeOptions {
  AdminOptions admin{.timeout = "30s"};
  std::string kind;  ///< "url", "prefix" or "tag".
  std::string target;
  bool soft = false;
};

void purge(const PurgeOptions& options) {
  const json::object request{{options.kind, options.target}, {"soft", options.soft}};
  Cluster cluster = cluster_of(options.admin);
  cluster.post("/purge", request, "purged");
  if (options.admin.json) {
    const json::object summary{{"purged", cluster.failures() == 0},
                               {"nodes", describe_nodes(cluster)}};
    std::cout << json::serialize(summary) << '\n';
  } else {
    for (const Cluster::Node& node : cluster.nodes()) {
      if (node.failed()) continue;
      std::cout << fmt::format("{} {} {}{}\n", options.soft ? "Marked stale:" : "Purged",
                               options.kind, options.target, on_node(cluster, node));
    }
  }
  throw_failures(cluster);
}

void add_purge(CLI::App& app) {
  auto options = std::make_shared<PurgeOptions>();
  CLI::App& command = *app.add_subcommand("purge", "Remove objects from a running cache");
  std::vector<const CLI::Option*> targets{
      command.add_option("url,--url", options->target, "One URL or path, with its variants"),
      command.add_option("--prefix", options->target, "Every URL that begins with this"),
      command.add_option("--tag", options->target,
                         "Every object with this Surrogate-Key or Cache-Tag")};
  command.add_flag("--soft", options->soft, "Mark them stale instead of removing them");
  add_admin_options(command, options->admin);
  command.callback([options, targets]() mutable {
    std::erase_if(targets, [](const CLI::Option* option) { return option->empty(); });
    if (targets.size() != 1)
      throw UsageError("purge needs exactly one of a URL, --prefix and --tag");
    options->kind = targets.front()->get_single_name();
    purge(*options);
  });
}

struct WarmOptions {
  AdminOptions admin{.timeout = "1h"};  ///< The answer comes once the objects are fetched.
  std::vector<std::string> urls;
  std::string file;
  std::optional<std::string> first;
};

/// From a number of seconds, or a duration with its unit.
double seconds_in(const std::string& text) {
  const bool is_bare = policy::to_number<double>(text).has_value();
  const auto duration =
      or_usage_error("--seconds", config::parse_duration(is_bare ? text + 's' : text));
  if (duration.count() == 0) throw UsageError("--seconds: expected more than 0");
  return std::chrono::duration<double>(duration).count();
}

std::string checked_url(std::string_view url, std::string_view where) {
  const bool begins_well =
      url.starts_with('/') || url.starts_with("http://") || url.starts_with("https://");
  if (!begins_well || url.find_first_of(" \t") != std::string_view::npos) {
    throw UsageError(
        fmt::format("{}: expected one URL or /path, with %20 for a space; found '{}'", where, url));
  }
  json::error_code error;
  json::parse(json::serialize(url), error);
  if (error) throw UsageError(fmt::format("{}: not UTF-8; save the list as UTF-8", where));
  return std::string(url);
}

/// The arguments, then the file's lines other than blanks and # comments.
std::vector<std::string> urls_to_warm(const WarmOptions& options) {
  std::vector<std::string> urls;
  urls.reserve(options.urls.size());
  for (const std::string& url : options.urls) urls.push_back(checked_url(url, "warm"));
  if (!options.file.empty()) {
    const std::string file = options.file == "-" ? "/dev/stdin" : options.file;
    std::istringstream lines(or_usage_error(config::read_text(file)));
    std::string line;
    for (int number = 1; std::getline(lines, line); ++number) {
      const auto url = config::trim(line);
      if (url.empty() || url.starts_with('#')) continue;
      urls.push_back(checked_url(url, fmt::format("{}:{}", file, number)));
    }
  }
  if (urls.empty()) throw UsageError("nothing to warm: give URLs, or a --file that lists some");
  return urls;
}

/// On a terminal each report replaces the last.
void report_progress(std::size_t done, std::size_t total, std::int64_t failed) {
  const bool replace = done < total && isatty(STDERR_FILENO) == 1;
  std::cerr << fmt::format("{}/{} done, {} failed{}", done, total, failed, replace ? '\r' : '\n');
}

void print_result(const json::object& result, std::string_view where) {
  const json::value* error = result.if_contains("error");
  const json::value* named = result.if_contains("named");
  const std::string more =
      named != nullptr ? fmt::format(" and {} that it names", json::serialize(named->at("warmed")))
                       : "";
  std::cout << fmt::format("{} {:11} {:>12} {}{}{}{}{}\n", json::serialize(result.at("status")),
                           result.at("outcome").as_string().c_str(),
                           json::serialize(result.at("bytes")),
                           result.at("url").as_string().c_str(), more, where, error ? ": " : "",
                           error ? error->as_string().c_str() : "");
}

/// One fetch for each URL on each node that answered.
struct WarmingTotals {
  std::int64_t warmed = 0;
  std::int64_t failed = 0;
  json::array results;  ///< Kept for --json; otherwise printed as they come.
};

void collect(const Cluster& cluster, bool as_json, WarmingTotals& fetches) {
  for (const Cluster::Node& node : cluster.nodes()) {
    if (node.failed()) continue;
    for (const json::value& each : node.answer.at("results").as_array()) {
      json::object result = each.as_object();
      ++(result.contains("error") ? fetches.failed : fetches.warmed);
      if (as_json) {
        result["node"] = node.admin.name;
        fetches.results.push_back(std::move(result));
      } else {
        print_result(result, on_node(cluster, node));
      }
    }
  }
}

void warm(const WarmOptions& options) {
  constexpr std::size_t kUrlsPerCall = 4;
  const std::vector<std::string> urls = urls_to_warm(options);
  json::object order;
  if (options.first) order["seconds"] = seconds_in(*options.first);
  Cluster cluster = cluster_of(options.admin);
  WarmingTotals fetches;
  for (std::size_t done = 0; done < urls.size();) {
    const auto batch = std::span(urls).subspan(done, std::min(kUrlsPerCall, urls.size() - done));
    order["urls"] = json::array(batch.begin(), batch.end());
    cluster.post("/warm", order, "results");
    if (cluster.failures() == cluster.nodes().size()) break;
    collect(cluster, options.admin.json, fetches);
    done += batch.size();
    report_progress(done, urls.size(), fetches.failed);
  }
  if (options.admin.json) {
    const json::object summary{{"warmed", fetches.warmed},
                               {"failed", fetches.failed},
                               {"results", std::move(fetches.results)},
                               {"nodes", describe_nodes(cluster)}};
    std::cout << json::serialize(summary) << '\n';
  }
  throw_failures(cluster);
  if (fetches.failed > 0) {
    throw std::runtime_error(
        fmt::format("{} of {} URLs failed", fetches.failed, fetches.failed + fetches.warmed));
  }
}

void add_warm(CLI::App& app) {
  auto options = std::make_shared<WarmOptions>();
  CLI::App& command = *app.add_subcommand("warm", "Fetch objects into a running cache");
  command.add_option("url", options->urls, "URLs or paths");
  command.add_option("-f,--file", options->file, "A list of them, one a line; - is standard input")
      ->type_name("FILE");
  command.add_option("--seconds", options->first, "Of each playlist, only its first so many")
      ->type_name("N");
  add_admin_options(command, options->admin);
  command.callback([options] { warm(*options); });
}

}  // namespace

void add_admin_commands(CLI::App& app) {
  add_purge(app);
  add_warm(app);
}

}  // namespace tessera::server::commands
