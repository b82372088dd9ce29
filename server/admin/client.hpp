#pragma once

#include <string>
#include <string_view>
#include <tl/expected.hpp>

#include "config/settings.hpp"

namespace tessera::server {

struct AdminReply {
  unsigned status = 0;
  std::string body;
};

/// Calls a daemon's admin listener and waits. The error says why no reply came.
[[nodiscard]] tl::expected<AdminReply, std::string> post_json(const config::Origin& admin,
                                                              std::string_view path,
                                                              std::string_view token,
                                                              std::string_view body,
                                                              config::Duration patience);

}  // namespace tessera::server
