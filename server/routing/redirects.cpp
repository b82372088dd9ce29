#include "server/routing/redirects.hpp"

#include <fmt/core.h>

#include "server/base/rendezvous.hpp"
#include "server/routing/routes.hpp"

namespace tessera::server {

Redirects::Redirects(const config::Redirect& settings) : settings_(settings) {
  const auto add = [this](const std::vector<config::Origin>& targets) {
    for (const config::Origin& target : targets) {
      if (healthy_.try_emplace(target.name, false).second) targets_.push_back(target);
    }
  };
  add(settings.to);
  for (const config::RedirectRule& rule : settings.map) add(rule.to);
}

std::optional<std::string> Redirects::location(const config::Address& client, std::string_view key,
                                               std::string_view request_target) const {
  std::vector<const config::Origin*> ranked;
  for (const config::Origin& target : targets_for(client)) {
    if (healthy(target)) ranked.push_back(&target);
  }
  if (ranked.empty()) return std::nullopt;
  sort_by_rendezvous(ranked, key, ScoreOrder::highest_first);
  const char separator = request_target.find('?') == std::string_view::npos ? '?' : '&';
  return fmt::format("{}{}{}{}=1", ranked.front()->name, request_target, separator,
                     kRedirectedMark);
}

bool Redirects::healthy(const config::Origin& target) const { return healthy_.at(target.name); }

void Redirects::set_healthy(const config::Origin& target, bool healthy) {
  healthy_.at(target.name) = healthy;
}

void Redirects::inherit_health(const Redirects& earlier) {
  for (auto& [name, healthy] : healthy_) {
    healthy = earlier.healthy_.contains(name) && earlier.healthy_.at(name);
  }
}

const std::vector<config::Origin>& Redirects::targets_for(const config::Address& client) const {
  const std::vector<config::Origin>* targets = &settings_.to;
  std::optional<unsigned> longest;
  for (const config::RedirectRule& rule : settings_.map) {
    if (const auto bits = config::longest_match(rule.networks, client); bits > longest) {
      longest = bits;
      targets = &rule.to;
    }
  }
  return *targets;
}

}  // namespace tessera::server
