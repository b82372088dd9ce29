#pragma once

#include "policy/placement/planner.hpp"

namespace tessera::policy {

/// What to pin, the most valuable first. docs/placement.md has its file's format.
struct Plan {
  struct Entry {
    bool in_memory = false;
    std::string object;      ///< A path and query, after the route's host if it has one.
    std::string parameters;  ///< As `Rung` has these two.
    std::string accept;
    std::uint64_t bytes = 0;
  };

  std::optional<Seconds> made;
  std::string heuristic;
  double mean_ms = 0;           ///< Expected of the requests that it was made from...
  double uncached_mean_ms = 0;  ///< ...and of those with no cache at all.
  std::vector<Entry> entries;

  [[nodiscard]] static Plan make(std::string_view heuristic, const Ladders& ladders,
                                 const Budget& budget, Seconds now);
  [[nodiscard]] static tl::expected<Plan, std::string> read(const std::string& path);
  [[nodiscard]] std::string text() const;
  [[nodiscard]] std::uint64_t bytes() const;
};

}  // namespace tessera::policy
