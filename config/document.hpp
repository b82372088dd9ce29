#pragma once

#include <cstdint>
#include <filesystem>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

namespace tessera::config {

/// A mistake in the configuration. Thrown within this library; `load` makes it a result.
class ConfigError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// A piece of configuration that knows where it was written.
struct Node {
  enum class Kind : std::uint8_t { empty, scalar, list, map };

  Kind kind = Kind::empty;
  std::string text;  ///< Of a scalar.
  std::vector<Node> children;
  std::string name;    ///< Its key or index in its parent.
  std::string path;    ///< The names that lead to it, such as "routes.0.origin".
  std::string source;  ///< "tessera.yaml:12", or a flag.
  std::string folder;  ///< What a relative path in it starts from.

  /// `problem`, after the source and the path.
  [[nodiscard]] std::string blame(std::string_view problem) const;
  /// Throws that as a `ConfigError`.
  [[noreturn]] void fail(std::string_view problem) const;

  // Each fails on a node of another kind.
  [[nodiscard]] const std::string& scalar() const;
  [[nodiscard]] const std::vector<Node>& entries() const;
  /// A lone scalar counts as a list of one.
  [[nodiscard]] std::vector<Node> items() const;

  /// The child called `key`, or null.
  [[nodiscard]] const Node* find(std::string_view key) const;
  /// The child called `key` if it was written, else this node: what to blame for its value.
  [[nodiscard]] const Node& closest(std::string_view key) const;
};

[[nodiscard]] Node read_document(const std::filesystem::path& file);

/// Sets the scalar at `path`, such as "routes.0.ttl" or "routes[0].ttl", making what leads to it.
void assign(Node& root, std::string_view path, const std::string& value, const std::string& source);

}  // namespace tessera::config
