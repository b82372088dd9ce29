#include <array>

#include "policy/policies/policies.hpp"

namespace tessera::policy {
namespace {

struct Entry {
  std::string_view name;
  std::unique_ptr<Policy> (*make)(const Options&);
};

constexpr std::array registry{
    Entry{"adaptive", make_adaptive}, Entry{"cafe", make_cafe},
    Entry{"xlru", make_xlru},         Entry{"s3fifo", make_s3fifo},
    Entry{"sieve", make_sieve},       Entry{"lru", make_lru},
    Entry{"lfu", make_lfu},           Entry{"fifo", make_fifo},
    Entry{"lef", make_lef},           Entry{"ic", make_ic},
    Entry{"icc", make_icc},
};

}  // namespace

std::vector<std::string_view> policy_names() {
  std::vector<std::string_view> names;
  names.reserve(registry.size());
  for (const Entry& entry : registry) names.push_back(entry.name);
  return names;
}

std::unique_ptr<Policy> make_policy(std::string_view name, const Options& options) {
  for (const Entry& entry : registry) {
    if (entry.name == name) return entry.make(options);
  }
  return nullptr;
}

}  // namespace tessera::policy
