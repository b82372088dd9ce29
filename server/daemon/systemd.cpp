#include "server/daemon/systemd.hpp"

#include <sys/socket.h>
#include <sys/un.h>

#include <chrono>
#include <cstdlib>

#include "storage/file.hpp"
#include "storage/logging.hpp"

namespace tessera::server {
namespace {

std::string message_for(ServiceState state) {
  if (state == ServiceState::ready) return "READY=1";
  if (state == ServiceState::stopping) return "STOPPING=1";
  // Type=notify-reload uses the time to tell which signal is being answered.
  const auto now = std::chrono::steady_clock::now().time_since_epoch();
  return fmt::format("RELOADING=1\nMONOTONIC_USEC={}", now / std::chrono::microseconds(1));
}

std::error_code send_datagram(std::string_view path, std::string_view message) {
  sockaddr_un address{.sun_family = AF_UNIX};
  if (path.size() >= sizeof address.sun_path) {
    return std::make_error_code(std::errc::filename_too_long);
  }
  path.copy(address.sun_path, path.size());
  if (path.starts_with('@')) address.sun_path[0] = '\0';  // The abstract namespace.
  const storage::File socket(::socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
  const bool sent = socket && ::sendto(socket.get(), message.data(), message.size(), 0,
                                       reinterpret_cast<const sockaddr*>(&address),
                                       offsetof(sockaddr_un, sun_path) + path.size()) >= 0;
  return sent ? std::error_code() : storage::last_error();
}

}  // namespace

void notify_systemd(ServiceState state) {
  const char* path = std::getenv("NOTIFY_SOCKET");
  if (path == nullptr || *path == '\0') return;
  if (const auto error = send_datagram(path, message_for(state))) {
    spdlog::warn("cannot notify systemd at {}: {}", path, error.message());
  }
}

}  // namespace tessera::server
