#pragma once

#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "config/document.hpp"
#include "config/values.hpp"

namespace tessera::config {

/// The keys of one YAML mapping, each bound to the member it sets. A key's default is what its
/// member holds when it is declared. One schema both reads a document and describes itself.
class Schema {
 public:
  /// Runs once the mapping is read, for rules that span several keys.
  using Check = std::function<void(const Node&)>;

  template <class T>
  void add(std::string_view name, T& member, const Value<T>& value, std::string_view help) {
    rows_.push_back({std::string(name), value.takes, value.show(member), help});
    keys_.push_back(
        {name, [&member, read = value.read](const Node& node) { member = read(node); }});
  }

  /// A nested mapping.
  void add(std::string_view name, Schema section);

  /// A list of mappings, each read by the schema that `declare` gives.
  template <class T>
  void add_list(std::string_view name, std::vector<T>& members, Schema (*declare)(T&)) {
    T defaults;
    adopt_rows(fmt::format("{}[].", name), declare(defaults));
    keys_.push_back({name, [&members, declare](const Node& node) {
                       for (const Node& item : node.items()) {
                         declare(members.emplace_back()).read(item);
                       }
                     }});
  }

  /// Makes the key last added one that must be written.
  void require();
  void check(Check check) { checks_.push_back(std::move(check)); }

  /// Sets the members from `node`, or throws a `ConfigError`.
  void read(const Node& node) const;

  /// A Markdown table of all keys, nested ones too.
  [[nodiscard]] std::string table() const;

 private:
  struct Key {
    std::string_view name;
    std::function<void(const Node&)> read;
    bool required = false;
  };
  struct Row {
    std::string path;
    std::string takes;
    std::string default_value;
    std::string_view help;
    bool required = false;
  };

  void adopt_rows(const std::string& prefix, const Schema& section);
  [[noreturn]] void fail_unknown(const Node& entry) const;

  std::vector<Key> keys_;
  std::vector<Row> rows_;
  std::vector<Check> checks_;
};

/// Every setting, bound to `settings`, which it gives the defaults that a struct cannot state.
[[nodiscard]] Schema declare_settings(Settings& settings);

[[nodiscard]] Schema declare_placement(Placement& placement);
[[nodiscard]] Schema declare_video(Video& video);

/// The settings of one route.
[[nodiscard]] Schema declare_route(Route& route);

}  // namespace tessera::config
