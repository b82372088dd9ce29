#include "server/cache/provenance.hpp"

#include <algorithm>

#include "policy/base/text.hpp"
#include "server/http/target.hpp"

namespace tessera::server {

Provenance::Provenance(storage::Store& store, const config::Settings& settings) {
  std::string lines;
  for (const config::Route& route : settings.routes) {
    // The first release could ask no origin on these terms.
    if (route.is_narrowed() || route.preserve_host || route.follow_redirects) continue;
    for (const std::string& host : route.hosts.empty() ? std::vector{std::string()} : route.hosts) {
      lines += route.selectors + ' ' + host + route.prefix + '\n';
    }
  }
  lines = store.first_note("routes", std::move(lines));
  for (std::string_view rest = lines; !rest.empty();) {
    const std::string_view selectors = policy::take_until(rest, " ");
    first_routes_.push_back({std::string(policy::take_until(rest, "\n")), std::string(selectors)});
  }
  std::ranges::stable_sort(first_routes_, std::greater(),
                           [](const FirstRoute& route) { return route.key_prefix.size(); });
}

std::string Provenance::of(const config::Route& route) {
  return route.origin.name + '\n' + route.selectors;
}

bool Provenance::matches(const config::Route& route, const storage::Record& record) const {
  std::string_view selectors = record.origin;
  const std::string_view name = policy::take_until(selectors, "\n");
  if (std::ranges::count(route.origins, name, &config::Origin::name) == 0) return false;
  if (name.size() < record.origin.size()) return selectors == route.selectors;

  const auto first = std::ranges::find_if(first_routes_, [&](const FirstRoute& each) {
    return config::is_below(each.key_prefix, path_of(record.url()));
  });
  return first != first_routes_.end() && first->selectors == route.selectors;
}

}  // namespace tessera::server
