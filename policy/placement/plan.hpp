#pragma once

#include "policy/placement/planner.hpp"

namespace tessera::policy {

/// What to pin, the most valuable first. docs/placement.md has its file's format.
struct Plan {
  struct Entry {
    bool in_memory = false;
    std::string object;      ///< A path and query, after the route's host if it has one.
    std::string parameters;  ///< The query that asks for the size; empty for the original.
    std::string accept;
    std::uint64_t bytes = 0;
  };

  std::optional<Seconds> made;
  std::string heuristic;
  double mean_ms = 0;           ///< Expected of the requests planned from, with the plan.
  double uncached_mean_ms = 0;  ///< Expected of the requests planned from, with no cache.
  std::vector<Entry> entries;

  [[nodiscard]] static Plan make(std::string_view heuristic, const Ladders& ladders,
                                 const Budget& budget, Seconds now);
  [[nodiscard]] static tl::expected<Plan, std::string> read(const std::string& path);
  [[nodiscard]] std::string text() const;
  [[nodiscard]] std::uint64_t bytes() const;
};

}  // namespace tessera::policy
