#include "config/schema.hpp"

#include <algorithm>

#include "config/text.hpp"

namespace tessera::config {

void Schema::add(std::string_view name, Schema section) {
  adopt_rows(fmt::format("{}.", name), section);
  keys_.push_back({name, [section = std::move(section)](const Node& node) { section.read(node); }});
}

void Schema::require() { keys_.back().required = rows_.back().required = true; }

void Schema::read(const Node& node) const {
  for (const Node& entry : node.entries()) {
    const auto key = std::ranges::find(keys_, entry.name, &Key::name);
    if (key == keys_.end()) fail_unknown(entry);
    key->read(entry);
  }
  for (const Key& key : keys_) {
    if (key.required && node.find(key.name) == nullptr) {
      node.fail(fmt::format("the key '{}' is missing", key.name));
    }
  }
  for (const Check& check : checks_) check(node);
}

std::string Schema::table() const {
  std::string table = "| Key | Takes | Default | Meaning |\n|---|---|---|---|\n";
  for (const Row& row : rows_) {
    const std::string shown = row.default_value.empty() ? "" : "`" + row.default_value + "`";
    table += fmt::format("| `{}` | {} | {} | {} |\n", row.path, row.takes,
                         row.required ? "required" : shown, row.help);
  }
  return table;
}

void Schema::adopt_rows(const std::string& prefix, const Schema& section) {
  for (const Row& row : section.rows_) rows_.emplace_back(row).path.insert(0, prefix);
}

void Schema::fail_unknown(const Node& entry) const {
  // A known key at the wrong depth is a slip of indentation, not of spelling.
  for (const Row& row : rows_) {
    if (row.path.ends_with("." + entry.name)) {
      entry.fail(fmt::format("unknown key; the nearest known key is '{}'", row.path));
    }
  }
  std::vector<std::string_view> names(keys_.size());
  std::ranges::transform(keys_, names.begin(), &Key::name);
  entry.fail(fmt::format("unknown key; the nearest known key is '{}'", nearest(entry.name, names)));
}

}  // namespace tessera::config
