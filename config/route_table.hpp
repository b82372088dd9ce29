#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "config/route.hpp"

namespace tessera::config {

/// A prefix ends at a segment's end: `/img/a` is below `/img`, and `/imgs` is not.
[[nodiscard]] inline bool is_below(std::string_view prefix, std::string_view path) {
  return path.starts_with(prefix) &&
         (prefix.ends_with('/') || path.size() == prefix.size() || path[prefix.size()] == '/');
}

/// What follows the last dot of a path's last segment, in lower case.
[[nodiscard]] std::string extension_of(std::string_view path);

/// Chooses a request's route, by the order in docs/routes.md, in a time that does not grow with the
/// number of routes.
class RouteTable {
 public:
  RouteTable() = default;
  /// Throws as a `PatternSet` does.
  explicit RouteTable(std::span<const Route> routes);

  /// The route's position. `host` has no port, and `path` is canonical.
  [[nodiscard]] std::optional<std::size_t> find(std::string_view host, std::string_view path) const;

 private:
  struct Hash : std::hash<std::string_view> {
    using is_transparent = void;  // NOLINT(readability-identifier-naming)
  };
  template <class T>
  using ByName = std::unordered_map<std::string, T, Hash, std::equal_to<>>;

  /// The routes with one host and prefix.
  class Place {
   public:
    void add(const Route& route, std::size_t position);
    void compile();
    [[nodiscard]] std::optional<std::size_t> find(std::string_view path) const;

   private:
    struct Patterned {
      std::size_t position;
      std::vector<std::string> extensions;
    };

    std::optional<std::size_t> plain_;
    ByName<std::size_t> by_extension_;
    std::vector<Patterned> patterned_;
    std::vector<PathPattern> patterns_;  ///< One for each of `patterned_`.
    std::optional<PatternSet> compiled_;
  };

  /// The routes with one host.
  class Site {
   public:
    Place& place_at(const std::string& prefix);
    [[nodiscard]] std::optional<std::size_t> find(std::string_view path) const;

   private:
    ByName<Place> by_prefix_;
    std::vector<std::size_t> prefix_sizes_;  ///< The longest first.
  };

  ByName<Site> by_host_;
  ByName<Site> by_suffix_;  ///< ".example.com" for "*.example.com".
  Site any_host_;
};

}  // namespace tessera::config
