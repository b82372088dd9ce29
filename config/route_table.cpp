#include "config/route_table.hpp"

#include <algorithm>
#include <set>

#include "config/text.hpp"

namespace tessera::config {

std::string extension_of(std::string_view path) {
  const std::size_t at = path.find_last_of("./");
  return at != path.npos && path[at] == '.' ? lower_case(path.substr(at + 1)) : "";
}

RouteTable::RouteTable(std::span<const Route> routes) {
  std::set<Place*> places;
  for (std::size_t position = 0; position < routes.size(); ++position) {
    const Route& route = routes[position];
    const auto add_to = [&](Site& site) {
      (*places.insert(&site.place_at(route.prefix)).first)->add(route, position);
    };
    if (route.hosts.empty()) add_to(any_host_);
    for (const std::string& host : route.hosts) {
      add_to(host.starts_with('*') ? by_suffix_[host.substr(1)] : by_host_[host]);
    }
  }
  for (Place* place : places) place->compile();
}

std::optional<std::size_t> RouteTable::find(std::string_view host, std::string_view path) const {
  const auto find_in = [path](const ByName<Site>& sites, std::string_view name) {
    const auto site = sites.empty() ? sites.end() : sites.find(name);
    return site == sites.end() ? std::nullopt : site->second.find(path);
  };
  if (const auto found = find_in(by_host_, host)) return found;
  for (auto dot = host.find('.', 1); dot != host.npos; dot = host.find('.', dot + 1)) {
    if (const auto found = find_in(by_suffix_, host.substr(dot))) return found;
  }
  return any_host_.find(path);
}

RouteTable::Place& RouteTable::Site::place_at(const std::string& prefix) {
  const auto at = std::ranges::lower_bound(prefix_sizes_, prefix.size(), std::greater());
  if (at == prefix_sizes_.end() || *at != prefix.size()) prefix_sizes_.insert(at, prefix.size());
  return by_prefix_[prefix];
}

std::optional<std::size_t> RouteTable::Site::find(std::string_view path) const {
  for (const std::size_t size : prefix_sizes_) {
    const std::string_view prefix = path.substr(0, size);
    if (size > path.size() || !is_below(prefix, path)) continue;
    const auto place = by_prefix_.find(prefix);
    if (place == by_prefix_.end()) continue;
    if (const auto found = place->second.find(path)) return found;
  }
  return std::nullopt;
}

void RouteTable::Place::add(const Route& route, std::size_t position) {
  if (route.path_regex) {
    patterned_.push_back({position, route.extensions});
    patterns_.push_back(*route.path_regex);
    return;
  }
  for (const std::string& extension : route.extensions) by_extension_.emplace(extension, position);
  if (route.extensions.empty() && !plain_) plain_ = position;
}

void RouteTable::Place::compile() {
  if (!patterns_.empty()) compiled_.emplace(patterns_);
}

std::optional<std::size_t> RouteTable::Place::find(std::string_view path) const {
  if (by_extension_.empty() && !compiled_) return plain_;
  const std::string extension = extension_of(path);
  std::optional<std::size_t> first;
  if (const auto listed = by_extension_.find(extension); listed != by_extension_.end()) {
    first = listed->second;
  }
  for (const int matched : compiled_ ? compiled_->match(path) : std::vector<int>()) {
    const auto& [position, extensions] = patterned_.at(matched);
    if (extensions.empty() || std::ranges::count(extensions, extension) > 0) {
      first = std::min(first.value_or(position), position);
    }
  }
  return first ? first : plain_;
}

}  // namespace tessera::config
