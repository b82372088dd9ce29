#pragma once

#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <tl/expected.hpp>
#include <vector>

namespace re2 {
class RE2;
}

namespace tessera::config {

/// A route's `path_regex`. Copies share one program. Thread-safe.
class PathPattern {
 public:
  /// The error says what is wrong.
  [[nodiscard]] static tl::expected<PathPattern, std::string> compile(const std::string& text);

  [[nodiscard]] const std::string& text() const;

  /// What every matching path begins with, as far as that can be told.
  [[nodiscard]] std::string sure_start() const;

  /// Whether every path that begins with `start` matches, as far as that can be told.
  [[nodiscard]] bool covers(std::string_view start) const;

  /// `rewrite` with each capture written as `$1`. The error says why it does not suit the pattern.
  [[nodiscard]] tl::expected<std::string, std::string> check_rewrite(
      std::string_view rewrite) const;

  /// A checked `rewrite` with the captures of `path` in it; nothing if `path` does not match.
  [[nodiscard]] std::optional<std::string> expand(std::string_view rewrite,
                                                  std::string_view path) const;

 private:
  std::shared_ptr<const re2::RE2> program_;
};

/// Many patterns, matched in one pass over a path. Thread-safe.
class PatternSet {
 public:
  /// Throws a `ConfigError` if they are too large together.
  explicit PatternSet(std::span<const PathPattern> patterns);

  /// The positions of those that match, in no order.
  [[nodiscard]] std::vector<int> match(std::string_view path) const;

 private:
  struct Program;
  std::shared_ptr<const Program> program_;
};

}  // namespace tessera::config
