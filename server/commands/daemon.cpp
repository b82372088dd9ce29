#include "server/daemon/daemon.hpp"

#include <fmt/format.h>

#include <CLI/CLI.hpp>
#include <iostream>
#include <memory>

#include "config/load.hpp"
#include "config/text.hpp"
#include "config/url.hpp"
#include "server/commands/command.hpp"
#include "server/front/front_end.hpp"
#include "server/http/target.hpp"
#include "server/placement/placement.hpp"
#include "server/routing/routes.hpp"
#include "server/routing/signing.hpp"

namespace tessera::server::commands {
namespace {

/// `file_flags` names the option that takes the configuration file.
void add_sources(CLI::App& command, config::Sources& sources, const std::string& file_flags) {
  command.add_option(file_flags, sources.file, "A YAML configuration")->type_name("FILE");
  command.add_option("--origin", sources.origin, "The first route's origin")->type_name("URL|DIR");
  command.add_option("--cache-dir", sources.cache_dir, "The first disk's path")->type_name("DIR");
  command.add_option("--listen", sources.listen, "Where clients connect")->type_name("ADDR:PORT");
  command.add_option("--set", sources.assignments, "Overrides a setting; may be repeated")
      ->type_name("KEY=VALUE")
      ->allow_extra_args(false);
}

config::Settings load_checked(const config::Sources& sources) {
  config::Settings settings = or_usage_error(config::load(sources));
  try {
    Placement::check(settings.placement);
    static_cast<void>(FrontEnd::prepare(std::make_shared<config::Settings>(settings)));
  } catch (const std::runtime_error& error) {
    throw UsageError(error.what());
  }
  return settings;
}

void add_serve(CLI::App& app) {
  auto sources = std::make_shared<config::Sources>();
  CLI::App& command = *app.add_subcommand("serve", "Run the cache");
  add_sources(command, *sources, "-c,--config");
  command.callback([sources] { run_daemon(*sources, load_checked(*sources)); });
}

/// What `route` matches.
std::string describe(const config::Route& route) {
  std::string text = fmt::format("{}{}", fmt::join(route.hosts, ","), route.prefix);
  for (const std::string& extension : route.extensions) text += " *." + extension;
  if (route.path_regex) text += " ~ " + route.path_regex->text();
  return text;
}

void print_summary(const config::Settings& settings) {
  const auto row = [](std::string_view name, std::string_view value) {
    std::cout << fmt::format("{:8}{}\n", name, value);
  };
  for (const std::string& warning : settings.warnings) std::cerr << "warning: " << warning << '\n';
  std::cout << "The configuration is valid.\n";
  for (const config::Endpoint& each : settings.listen) row("listen", config::to_string(each));
  for (const config::Endpoint& each : settings.tls.listen) row("tls", config::to_string(each));
  row("admin", settings.admin.listen ? config::to_string(*settings.admin.listen) : "off");
  row("memory", config::format_size(settings.storage.memory));
  for (const config::Disk& disk : settings.storage.disks) {
    row("disk", fmt::format("{} in {}", config::format_size(disk.size), disk.path.string()));
  }
  for (const config::Route& route : settings.routes) {
    for (const config::Origin& origin : route.origins) {
      row("route", fmt::format("{} from {}", describe(route), origin.name));
    }
  }
}

void add_check_config(CLI::App& app) {
  auto sources = std::make_shared<config::Sources>();
  CLI::App& command = *app.add_subcommand("check-config", "Check what serve would be given");
  add_sources(command, *sources, "file,-c,--config");
  const CLI::Option* reference =
      command.add_flag("--reference")->description("Print every setting instead");
  command.callback([sources, reference] {
    if (*reference) {
      std::cout << config::reference();
    } else {
      print_summary(load_checked(*sources));
    }
  });
}

struct SignOptions {
  std::vector<std::string> urls;
  std::string key;
  std::string key_file;
  std::string config_file;
  std::optional<std::string> lifetime;
  std::optional<std::string> prefix;
};

/// The first key of the route that would serve `url`.
std::string key_for(const config::Settings& settings, std::string_view url, bool for_grant) {
  const auto resource = split_url(url).and_then(
      [&](const Url& split) { return locate(settings, split.host, split.target); });
  if (!resource) throw UsageError(fmt::format("no route serves {}", url));
  const config::Route& route = *resource->route;
  const auto& keys =
      route.signing_keys.empty() && !for_grant ? route.images.signing_keys : route.signing_keys;
  if (keys.empty()) throw UsageError(fmt::format("the route of {} has no signing_keys", url));
  return keys.front();
}

std::optional<std::chrono::sys_seconds> expiry(const std::optional<std::string>& lifetime) {
  using namespace std::chrono;
  if (!lifetime) return {};
  const auto duration = or_usage_error("--expires", config::parse_duration(*lifetime));
  return floor<seconds>(system_clock::now()) + ceil<seconds>(duration);
}

void sign(const SignOptions& options) {
  const auto expires = expiry(options.lifetime);
  std::optional<config::Settings> settings;
  std::string key = options.key;
  if (!options.config_file.empty()) settings = or_usage_error(config::load({options.config_file}));
  if (!options.key_file.empty()) key = or_usage_error(config::read_secret(options.key_file));
  if (!settings && key.empty()) throw UsageError("the key is empty");
  for (const std::string& url : options.urls) {
    if (settings) key = key_for(*settings, url, options.prefix.has_value());
    std::cout << or_usage_error(options.prefix ? grant_url(url, *options.prefix, key, expires)
                                               : sign_url(url, key, expires))
              << '\n';
  }
}

void add_sign(CLI::App& app) {
  auto options = std::make_shared<SignOptions>();
  CLI::App& command = *app.add_subcommand("sign", "Print signed URLs");
  command.add_option("url", options->urls, "URLs or paths")->required();
  command.add_option("--expires", options->lifetime, "How long they work, such as 1h")
      ->type_name("DURATION");
  command
      .add_option("--prefix", options->prefix,
                  "Sign this whole folder, for a playlist and all that it names")
      ->type_name("PATH");
  CLI::App& key = *command.add_option_group("key", "Where the key comes from")->require_option(1);
  key.add_option("--key", options->key, "The key itself");
  key.add_option("--key-file", options->key_file, "A file that holds it")->type_name("FILE");
  key.add_option("-c,--config", options->config_file, "The first key of each URL's route")
      ->type_name("FILE");
  command.callback([options] { sign(*options); });
}

}  // namespace

void add_daemon_commands(CLI::App& app) {
  add_serve(app);
  add_check_config(app);
  add_sign(app);
}

}  // namespace tessera::server::commands
