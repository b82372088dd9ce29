#include "server/routing/redirects.hpp"

#include <fmt/core.h>

#include "server/routing/routes.hpp"
#include "storage/body.hpp"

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
  // Rendezvous hashing: the target that scores highest for this key wins.
  const std::uint64_t seed = storage::hash(key);
  const config::Origin* best = nullptr;
  std::uint64_t best_score = 0;
  for (const config::Origin& target : targets_for(client)) {
    const std::uint64_t score = storage::hash(target.name, seed);
    if (score >= best_score && healthy(target)) {
      best = &target;
      best_score = score;
    }
  }
  if (best == nullptr) return std::nullopt;
  const char separator = request_target.find('?') == std::string_view::npos ? '?' : '&';
  return fmt::format("{}{}{}{}=1", best->name, request_target, separator, kRedirectedMark);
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
    for (const config::Network& network : rule.networks) {
      if (network.prefix_bits > longest && network.contains(client)) {
        longest = network.prefix_bits;
        targets = &rule.to;
      }
    }
  }
  return *targets;
}

}  // namespace tessera::server
