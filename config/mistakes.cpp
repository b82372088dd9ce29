#include "config/mistakes.hpp"

#include <fmt/format.h>
#include <re2/re2.h>
#include <unistd.h>

#include <algorithm>
#include "config/text.hpp"
#include "policy/base/percent.hpp"

namespace tessera::config {
namespace {

class Mistakes {
 public:
  /// Looks at every header and secret in and below `node`.
  void find_variables(const Node& node) {
    for (const Node& child : node.children) find_variables(child);
    if (node.name == "token" || node.name == "signing_keys") {
      for (const Node& secret : node.kind == Node::Kind::list ? node.children : std::vector{node}) {
        check_secret(secret);
      }
    } else if (node.name == "set" || node.name == "set_on_success") {
      for (const Node& field : node.children) check_header(field);
    }
  }

  void check(const Route& route, const Node& node) {
    check_prefix(route.prefix, node.closest("prefix"));
    if (std::ranges::any_of(route.hosts,
                            [](const std::string& host) { return host.starts_with('.'); })) {
      warn(node.closest("host"),
           "a name that begins with a dot can never match; write [example.com, \"*.example.com\"]");
    }
    if (!route.bypass_cookies.empty() &&
        std::ranges::count(route.request_headers.drop, "cookie", lower_case) > 0) {
      warn(node.closest("bypass_cookies"),
           "request_headers drops the cookie from these requests too");
    }
    for (const Origin& origin : route.origins) {
      if (origin.kind == Origin::Kind::folder && ::access(origin.name.c_str(), X_OK) != 0) {
        warn(node.closest("origin"), fmt::format("cannot read the folder {}: {}", origin.name,
                                                 std::generic_category().message(errno)));
      }
    }
    for (const char* key : {"ttl", "default_ttl", "error_ttl", "status_ttl"}) {
      const Node* lifetime = node.find(key);
      if (lifetime != nullptr && !route.cache) warn(*lifetime, "has no effect with cache: false");
    }
  }

  [[nodiscard]] std::vector<std::string> take() { return std::move(found_); }

 private:
  void warn(const Node& node, std::string_view problem) { found_.push_back(node.blame(problem)); }

  void check_secret(const Node& secret) {
    static const RE2 variable(R"(\$(\{.+\}|\(\w+\)|[A-Z_][A-Z\d_]*))");
    if (RE2::FullMatch(secret.text, variable)) {
      warn(secret,
           "a variable is not expanded, so this text itself is the secret; write "
           "{env: NAME} or {file: PATH}");
    }
  }

  void check_header(const Node& field) {
    static const RE2 variable(R"((^|[\s:/,;="'])\$\{?[A-Za-z_])");
    if (!RE2::PartialMatch(field.text, variable)) return;
    warn(field, fmt::format("a variable is not expanded, so this text itself is sent; {}",
                            lower_case(field.name) == "host"
                                ? "for $host, set preserve_host: true"
                                : "for one of the environment, write {env: NAME}"));
  }

  void check_prefix(const std::string& prefix, const Node& node) {
    if (prefix.find('*') != std::string::npos) {
      warn(node,
           fmt::format("the * in {} matches only itself; a prefix covers all that is below it, "
                       "and extensions or path_regex narrow it",
                       prefix));
    }
    if (const std::string canonical = policy::respell_path(prefix); canonical != prefix) {
      warn(node, "can never match, as paths are made canonical first; write " + canonical);
    } else if (policy::has_dot_segment(prefix)) {
      warn(node, "can never match, as the dot segments of paths are resolved first");
    }
  }

  std::vector<std::string> found_;
};

}  // namespace

std::vector<std::string> find_mistakes(const Settings& settings, const Node& root) {
  Mistakes mistakes;
  mistakes.find_variables(root);
  const std::vector<Node>& routes = root.closest("routes").children;
  for (std::size_t i = 0; i < routes.size(); ++i) mistakes.check(settings.routes.at(i), routes[i]);
  return mistakes.take();
}

}  // namespace tessera::config
