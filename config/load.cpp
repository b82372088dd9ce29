#include "config/load.hpp"

#include "config/schema.hpp"

namespace tessera::config {
namespace {

Node gather(const Sources& sources) {
  Node root = sources.file.empty() ? Node{.source = "command line"} : read_document(sources.file);
  if (!sources.origin.empty()) assign(root, "routes.0.origin", sources.origin, "--origin");
  if (!sources.cache_dir.empty()) {
    assign(root, "storage.disks.0.path", sources.cache_dir, "--cache-dir");
  }
  if (!sources.listen.empty()) assign(root, "listen", sources.listen, "--listen");
  for (const std::string& assignment : sources.assignments) {
    const auto equals = assignment.find('=');
    if (equals == std::string::npos) {
      throw ConfigError(fmt::format("--set: expected key=value; found '{}'", assignment));
    }
    assign(root, assignment.substr(0, equals), assignment.substr(equals + 1), "--set");
  }
  return root;
}

}  // namespace

tl::expected<Settings, std::string> load(const Sources& sources) {
  try {
    Settings settings;
    declare_settings(settings).read(gather(sources));
    return settings;
  } catch (const ConfigError& mistake) {
    return tl::unexpected(mistake.what());
  }
}

std::string reference() {
  Settings defaults;
  return declare_settings(defaults).table();
}

}  // namespace tessera::config
