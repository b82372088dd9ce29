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
#include "config/url.hpp"
#include "server/admin/client.hpp"
#include "server/commands/command.hpp"

namespace tessera::server::commands {
namespace {

namespace json = boost::json;

/// How to reach a daemon. A flag wins over the environment, and that over the configuration.
struct AdminOptions {
  std::string address;
  std::string config_file;
  std::string token;
  std::string token_file;
  bool json = false;
};

void add_admin_options(CLI::App& command, AdminOptions& options) {
  command.add_option("--admin", options.address, "The admin listener (default 127.0.0.1:8081)")
      ->type_name("HOST:PORT|URL");
  command.add_option("-c,--config", options.config_file, "Take the listener and token from here")
      ->type_name("FILE");
  command.add_option("--token", options.token, "The admin token")->envname("TESSERA_ADMIN_TOKEN");
  command.add_option("--token-file", options.token_file, "A file that holds it")->type_name("FILE");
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

class Daemon {
 public:
  explicit Daemon(const AdminOptions& options) : token_(options.token) {
    std::string address = options.address;
    if (!options.token_file.empty())
      token_ = or_usage_error(config::read_secret(options.token_file));
    if (!options.config_file.empty()) {
      const config::Admin admin = or_usage_error(config::load({options.config_file})).admin;
      if (address.empty()) address = local_address(admin);
      if (token_.empty()) token_ = admin.token;
    }
    if (token_.find_first_of("\r\n") != std::string::npos) {
      throw UsageError("the token must be one line");
    }
    if (address.empty()) address = "127.0.0.1:8081";
    if (address.find("://") == std::string::npos) address.insert(0, "http://");
    admin_ = or_usage_error(config::parse_origin_url(address));
  }

  /// The answer, which has the member `expected`. Throws on any other.
  json::object post(std::string_view path, const json::object& request,
                    const char* expected) const {
    const auto reply = post_json(admin_, path, token_, json::serialize(request));
    if (!reply) throw std::runtime_error(reply.error());
    if (reply->status != 200) {
      const auto message = fmt::format("{} answered {}: {:.200}", admin_.name, reply->status,
                                       reply->body.substr(0, reply->body.find('\n')));
      if (reply->status == 400) throw UsageError(message);
      throw std::runtime_error(message);
    }
    json::error_code error;
    const json::value answer = json::parse(reply->body, error);
    if (error || !answer.is_object() || !answer.get_object().contains(expected)) {
      throw std::runtime_error(admin_.name + " is not Tessera's admin listener");
    }
    return answer.get_object();
  }

 private:
  config::Origin admin_;
  std::string token_;
};

struct PurgeOptions {
  AdminOptions admin;
  std::string kind;  ///< "url", "prefix" or "tag".
  std::string target;
  bool soft = false;
};

void purge(const PurgeOptions& options) {
  const json::object request{{options.kind, options.target}, {"soft", options.soft}};
  const json::object answer = Daemon(options.admin).post("/purge", request, "purged");
  if (options.admin.json) {
    std::cout << json::serialize(answer) << '\n';
  } else {
    std::cout << fmt::format("{} {} {}\n", options.soft ? "Marked stale:" : "Purged", options.kind,
                             options.target);
  }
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
  AdminOptions admin;
  std::vector<std::string> urls;
  std::string file;
};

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

void print_results(const json::array& results) {
  for (const json::value& result : results) {
    const json::value* error = result.as_object().if_contains("error");
    std::cout << fmt::format("{} {:11} {:>12} {}{}{}\n", json::serialize(result.at("status")),
                             result.at("outcome").as_string().c_str(),
                             json::serialize(result.at("bytes")),
                             result.at("url").as_string().c_str(), error ? ": " : "",
                             error ? error->as_string().c_str() : "");
  }
}

void warm(const WarmOptions& options) {
  constexpr std::size_t kUrlsPerCall = 4;
  const std::vector<std::string> urls = urls_to_warm(options);
  const Daemon daemon(options.admin);
  json::array results;
  std::int64_t failed = 0;
  for (std::size_t done = 0; done < urls.size();) {
    const auto batch = std::span(urls).subspan(done, std::min(kUrlsPerCall, urls.size() - done));
    const json::object answer =
        daemon.post("/warm", {{"urls", json::array(batch.begin(), batch.end())}}, "results");
    const json::array& answered = answer.at("results").as_array();
    if (options.admin.json) {
      results.insert(results.end(), answered.begin(), answered.end());
    } else {
      print_results(answered);
    }
    failed += answer.at("failed").as_int64();
    done += batch.size();
    report_progress(done, urls.size(), failed);
  }
  if (options.admin.json) {
    const json::object summary{
        {"warmed", std::ssize(urls) - failed}, {"failed", failed}, {"results", std::move(results)}};
    std::cout << json::serialize(summary) << '\n';
  }
  if (failed > 0)
    throw std::runtime_error(fmt::format("{} of {} URLs failed", failed, urls.size()));
}

void add_warm(CLI::App& app) {
  auto options = std::make_shared<WarmOptions>();
  CLI::App& command = *app.add_subcommand("warm", "Fetch objects into a running cache");
  command.add_option("url", options->urls, "URLs or paths");
  command.add_option("-f,--file", options->file, "A list of them, one a line; - is standard input")
      ->type_name("FILE");
  add_admin_options(command, options->admin);
  command.callback([options] { warm(*options); });
}

}  // namespace

void add_admin_commands(CLI::App& app) {
  add_purge(app);
  add_warm(app);
}

}  // namespace tessera::server::commands
