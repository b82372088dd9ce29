#include <array>

#include "policy/policies/policies.hpp"

namespace tessera::policy {
namespace {

struct Registration {
  std::string_view name;
  std::unique_ptr<Policy> (*make)(const Options&);
};

constexpr std::array kRegistry{
    Registration{"adaptive", make_adaptive}, Registration{"cafe", make_cafe},
    Registration{"xlru", make_xlru},         Registration{"s3fifo", make_s3fifo},
    Registration{"sieve", make_sieve},       Registration{"lru", make_lru},
    Registration{"lfu", make_lfu},           Registration{"fifo", make_fifo},
    Registration{"lef", make_lef},           Registration{"ic", make_ic},
    Registration{"icc", make_icc},
};

}  // namespace

std::vector<std::string_view> policy_names() {
  std::vector<std::string_view> names;
  names.reserve(kRegistry.size());
  for (const Registration& entry : kRegistry) names.push_back(entry.name);
  return names;
}

std::unique_ptr<Policy> make_policy(std::string_view name, const Options& options) {
  for (const Registration& entry : kRegistry) {
    if (entry.name == name) return entry.make(options);
  }
  return nullptr;
}

}  // namespace tessera::policy
