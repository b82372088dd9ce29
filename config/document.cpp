#include "config/document.hpp"

#include <fmt/format.h>
#include <yaml-cpp/eventhandler.h>
#include <yaml-cpp/yaml.h>

#include <algorithm>
#include <optional>
#include <sstream>

#include "config/text.hpp"

namespace tessera::config {
namespace {

Node child_of(const Node& parent, const std::string& name, const std::string& source) {
  return {.name = name,
          .path = parent.path.empty() ? name : parent.path + "." + name,
          .source = source,
          .folder = parent.folder};
}

/// Copies yaml-cpp's graph into a tree. Aliases can make that tree huge or endless.
class Expander {
 public:
  explicit Expander(std::string file) : file_(std::move(file)) {}

  void expand(const YAML::Node& from, Node& to, int depth) {
    if (++nodes_ > kMostNodes || depth > kDeepest) {
      to.fail("too large or too deeply nested; check the aliases");
    }
    if (from.Tag().size() > 1 && from.Tag().starts_with('!')) {
      to.fail(fmt::format("tags such as {} are not supported", from.Tag()));
    }
    if (from.IsScalar()) {
      to.kind = Node::Kind::scalar;
      to.text = from.Scalar();
      bytes_ += to.text.size();
      if (bytes_ > kMostBytes) to.fail("too large; check the aliases");
    } else if (from.IsSequence()) {
      to.kind = Node::Kind::list;
      for (const auto& item : from) {
        Node child = child_of(to, std::to_string(to.children.size()), source(item.Mark()));
        expand(item, to.children.emplace_back(std::move(child)), depth + 1);
      }
    } else if (from.IsMap()) {
      to.kind = Node::Kind::map;
      expand_entries(from, to, depth);
    }
  }

  [[nodiscard]] std::string source(const YAML::Mark& mark) const {
    return fmt::format("{}:{}", file_, mark.line + 1);
  }

 private:
  static constexpr int kMostNodes = 200'000;
  static constexpr int kDeepest = 16;
  static constexpr std::size_t kMostBytes = 16 << 20;
  static constexpr std::size_t kLongestKey = 128;

  void expand_entries(const YAML::Node& from, Node& to, int depth) {
    Node merged = child_of(to, "<<", to.source);
    for (const auto& entry : from) {
      const std::string& key = entry.first.Scalar();
      Node child = child_of(to, key.substr(0, kLongestKey), source(entry.first.Mark()));
      if (key.empty() || key.size() > kLongestKey) {
        child.fail("a key must be a short word; quote a value that begins with {");
      }
      const Node* first = key == "<<" && !merged.children.empty() ? &merged : to.find(key);
      if (first != nullptr) child.fail("repeated key, first set at " + first->source);
      if (key == "<<") {
        merged.path = to.path;
        expand(entry.second, merged, depth + 1);
      } else {
        expand(entry.second, to.children.emplace_back(std::move(child)), depth + 1);
      }
    }
    for (const Node& base :
         merged.kind == Node::Kind::list ? merged.children : std::vector{merged}) {
      for (const Node& inherited : base.entries()) {
        if (to.find(inherited.name) == nullptr) to.children.push_back(inherited);
      }
    }
  }

  std::string file_;
  int nodes_ = 0;
  std::size_t bytes_ = 0;
};

/// White space that looks like spaces but is not. yaml-cpp takes it into a key or value, and
/// complains lines later or never.
void refuse_false_spaces(const std::string& text, const std::string& file) {
  std::istringstream lines(text);
  std::string line;
  for (int number = 1; std::getline(lines, line); ++number) {
    const auto fail = [&](std::string_view problem) {
      throw ConfigError(fmt::format("{}:{}: {}; YAML needs plain spaces", file, number, problem));
    };
    const auto start = line.find_first_not_of(" \t");
    if (start == std::string::npos || line[start] == '#') continue;
    if (line.find('\t') < start) fail("indented with a tab");
    if (line.find("\u00a0") < line.find_first_of("#\"'")) fail("a no-break space (U+00A0)");
  }
}

struct DocumentStarts : YAML::EventHandler {
  using Mark = const YAML::Mark&;
  using Text = const std::string&;
  void OnDocumentStart(Mark mark) override { latest = mark; }
  void OnDocumentEnd() override {}
  void OnNull(Mark, YAML::anchor_t) override {}
  void OnAlias(Mark, YAML::anchor_t) override {}
  void OnScalar(Mark, Text, YAML::anchor_t, Text) override {}
  void OnSequenceStart(Mark, Text, YAML::anchor_t, YAML::EmitterStyle::value) override {}
  void OnSequenceEnd() override {}
  void OnMapStart(Mark, Text, YAML::anchor_t, YAML::EmitterStyle::value) override {}
  void OnMapEnd() override {}

  YAML::Mark latest;
};

/// Where the text that `YAML::Load` ignores begins. `YAML::LoadAll` would tell, but it never
/// returns from a stray comma.
std::optional<YAML::Mark> second_document(const std::string& text) {
  DocumentStarts starts;
  std::istringstream stream(text);
  YAML::Parser parser(stream);
  parser.HandleNextDocument(starts);
  return parser.HandleNextDocument(starts) ? std::optional(starts.latest) : std::nullopt;
}

/// The child called `name`, made if it is missing.
Node& descend(Node& parent, const std::string& name, const std::string& source) {
  Node child = child_of(parent, name, source);
  if (name.empty()) child.fail("expected a key such as storage.memory or routes.0.ttl");
  const bool is_index = name.find_first_not_of("0123456789") == std::string::npos;
  if (parent.kind == Node::Kind::scalar && is_index) {
    Node only = child_of(parent, "0", parent.source);
    only.kind = Node::Kind::scalar;
    only.text = parent.text;
    parent.children.push_back(std::move(only));
    parent.kind = Node::Kind::list;
  }
  if (parent.kind == Node::Kind::scalar) child.fail(parent.path + " has no keys");
  if (parent.kind == Node::Kind::empty) parent.kind = is_index ? Node::Kind::list : Node::Kind::map;

  const auto found = std::ranges::find(parent.children, name, &Node::name);
  if (found != parent.children.end()) return *found;
  if (parent.kind == Node::Kind::list && name != std::to_string(parent.children.size())) {
    child.fail(fmt::format("{} is a list; expected an index from 0 to {}", parent.path,
                           parent.children.size()));
  }
  return parent.children.emplace_back(std::move(child));
}

}  // namespace

std::string Node::blame(std::string_view problem) const {
  return fmt::format("{}: {}{}{}", source, path, path.empty() ? "" : ": ", problem);
}

void Node::fail(std::string_view problem) const { throw ConfigError(blame(problem)); }

const std::string& Node::scalar() const {
  if (kind == Kind::empty) fail("has no value");
  if (kind != Kind::scalar) fail("expected a single value; quote one that begins with [ or {");
  return text;
}

const std::vector<Node>& Node::entries() const {
  if (kind != Kind::map && kind != Kind::empty) fail("expected `key: value` pairs");
  return children;
}

std::vector<Node> Node::items() const {
  if (kind == Kind::map) fail("expected a list, with a - before each item");
  return kind == Kind::scalar ? std::vector{*this} : children;
}

const Node* Node::find(std::string_view key) const {
  const auto found = std::ranges::find(children, key, &Node::name);
  return found == children.end() ? nullptr : &*found;
}

const Node& Node::closest(std::string_view key) const {
  const Node* child = find(key);
  return child != nullptr ? *child : *this;
}

Node read_document(const std::filesystem::path& file) {
  const auto text = read_text(file);
  if (!text) throw ConfigError(text.error());
  refuse_false_spaces(*text, file);

  Node root{.source = file, .folder = file.parent_path()};
  Expander expander(file);
  try {
    expander.expand(YAML::Load(*text), root, 0);
    if (const auto second = second_document(*text)) {
      throw ConfigError(expander.source(*second) +
                        ": a second YAML document begins here; check the indentation and any ---");
    }
  } catch (const YAML::Exception& error) {
    throw ConfigError(
        fmt::format("{}: not valid YAML: {}", expander.source(error.mark), error.msg));
  }
  return root;
}

void assign(Node& root, std::string_view path, const std::string& value,
            const std::string& source) {
  std::string dotted(path);
  std::erase(dotted, ']');
  std::ranges::replace(dotted, '[', '.');
  std::istringstream names(dotted + ".");

  Node* node = &root;
  for (std::string name; std::getline(names, name, '.');) node = &descend(*node, name, source);
  *node = {.kind = Node::Kind::scalar,
           .text = value,
           .name = node->name,
           .path = node->path,
           .source = source};
}

}  // namespace tessera::config
