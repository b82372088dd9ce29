#pragma once

#include <atomic>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "config/settings.hpp"

namespace tessera::server {

/// Where declined requests are sent. A target is unused until it is found healthy. Thread-safe.
class Redirects {
 public:
  /// `settings` must outlive it.
  explicit Redirects(const config::Redirect& settings);

  /// The URL of `request_target` on a healthy target for `client`, marked as redirected. A key
  /// stays with its target when others come and go. Nothing if no target is healthy.
  [[nodiscard]] std::optional<std::string> location(const config::Address& client,
                                                    std::string_view key,
                                                    std::string_view request_target) const;

  /// Each target once, however many rules name it.
  [[nodiscard]] const std::vector<config::Origin>& targets() const { return targets_; }

  [[nodiscard]] bool healthy(const config::Origin& target) const;
  void set_healthy(const config::Origin& target, bool healthy);

  /// Takes over what `earlier` knows of the targets that both have.
  void inherit_health(const Redirects& earlier);

 private:
  [[nodiscard]] const std::vector<config::Origin>& targets_for(const config::Address& client) const;

  const config::Redirect& settings_;
  std::vector<config::Origin> targets_;
  std::map<std::string, std::atomic<bool>> healthy_;  ///< By name.
};

}  // namespace tessera::server
