#pragma once

#include <cstdint>
#include <string>
#include <tl/expected.hpp>

namespace tessera::server {

/// An expected failure. Its status says whose fault it was; its message is one line for the client.
struct Failure {
  enum class Kind : std::uint8_t {
    lasting,
    version_changed,  ///< The version being read is gone, and starting over may succeed.
    bad_token,        ///< The origin may have refused only a forwarded parameter of some request.
    passing,          ///< A server is busy or has stumbled, and asking again soon may succeed.
  };

  unsigned status = 500;
  std::string message;
  Kind kind = Kind::lasting;
};

template <class T = void>
using Result = tl::expected<T, Failure>;

[[nodiscard]] inline tl::unexpected<Failure> fail(unsigned status, std::string message) {
  return tl::unexpected(Failure{status, std::move(message)});
}

}  // namespace tessera::server
