#include "server/http/loops.hpp"

#include <fmt/core.h>

#include <random>

namespace tessera::server {
namespace {

constexpr std::string_view kHeader = "CDN-Loop";
constexpr std::string_view kProduct = "tessera-";
constexpr std::size_t kMostHops = 8;

const std::string& own_name() {
  static const std::string name = [] {
    std::random_device random;
    return fmt::format("{}{:08x}{:08x}", kProduct, random(), random());
  }();
  return name;
}

/// Searches the text and does not parse it: a client's open quote would hide all later members.
std::size_t occurrences(HeaderView request, std::string_view name) {
  const std::string trail = request.joined(kHeader);
  std::size_t count = 0;
  for (auto at = trail.find(name); at != std::string::npos; at = trail.find(name, at + 1)) ++count;
  return count;
}

}  // namespace

std::string extend_trail(HeaderView request) {
  const std::string trail = request.joined(kHeader);
  return trail.empty() ? own_name() : trail + ", " + own_name();
}

std::size_t count_hops(HeaderView request) { return occurrences(request, kProduct); }

Result<> refuse_loop(HeaderView request) {
  if (!request.has(kHeader)) return {};
  if (occurrences(request, own_name()) > 0) {
    return fail(508, "a forwarding loop: the route's origin leads back to this Tessera");
  }
  if (count_hops(request) < kMostHops) return {};
  return fail(508, fmt::format("a request may pass at most {} Tesseras", kMostHops));
}

}  // namespace tessera::server
