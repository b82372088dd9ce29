#pragma once

#include <filesystem>

#include "policy/policy.hpp"

namespace tessera::storage {

struct StoreOptions {
  struct Disk {
    std::filesystem::path path;
    std::uint64_t size = 0;
  };
  std::uint64_t memory = 0;
  std::string memory_policy;
  std::vector<Disk> disks;
  std::string disk_policy;
  policy::Options disk_policy_options;  ///< The store sets the capacity.
};

}  // namespace tessera::storage
