#pragma once

#include <span>
#include <string_view>

#include "server/http/exchange.hpp"

namespace tessera::server::admin {

struct PageFile {
  std::string_view name;
  std::string_view text;
};

/// The contents of server/admin/page, which CMake builds in.
[[nodiscard]] std::span<const PageFile> page_files();

/// The file that a request for `target` means, or null.
[[nodiscard]] const PageFile* page_file_at(std::string_view target);

/// Applies every rule of access but the token. The files hold no data, and a browser has to load
/// them before it can ask its user for the token.
[[nodiscard]] Task<> send_page_file(Exchange& exchange, const PageFile& file,
                                    std::string_view token);

}  // namespace tessera::server::admin
