#include "resize/processors.hpp"

#include <sched.h>

#include <algorithm>
#include <climits>
#include <cstdint>
#include <fstream>
#include <sstream>
#include <string>
#include <vector>

namespace tessera::resize {
namespace {

namespace fs = std::filesystem;

enum class Version : std::uint8_t { v1, v2 };

/// Shows the cgroup `top`, and those below it, at `point`.
struct Mount {
  fs::path top;
  fs::path point;
};

bool names_cpu(const std::string& list) { return ("," + list + ",").find(",cpu,") != list.npos; }

/// In mountinfo, a space or a backslash is a backslash and three octal digits.
std::string unescape(std::string text) {
  for (auto at = text.find('\\'); at != text.npos && at + 3 < text.size();
       at = text.find('\\', at + 1)) {
    text.replace(at, 4, 1, static_cast<char>(std::strtol(text.substr(at + 1, 3).c_str(), {}, 8)));
  }
  return text;
}

/// Empty if the process is in none of this version that could have a quota.
fs::path own_cgroup(const fs::path& root, Version version) {
  std::ifstream lines(root / "proc/self/cgroup");
  for (std::string id, controllers, path; std::getline(lines, id, ':') &&
                                          std::getline(lines, controllers, ':') &&
                                          std::getline(lines, path);) {
    if (version == Version::v2 ? controllers.empty() : names_cpu(controllers)) return path;
  }
  return {};
}

std::vector<Mount> cgroup_mounts(const fs::path& root, Version version) {
  std::vector<Mount> mounts;
  std::ifstream lines(root / "proc/self/mountinfo");
  for (std::string line; std::getline(lines, line);) {
    std::istringstream fields(line);
    std::string skipped;
    std::string top;
    std::string point;
    std::string type;
    std::string options;
    fields >> skipped >> skipped >> skipped >> top >> point;
    while (fields && skipped != "-") fields >> skipped;
    fields >> type >> skipped >> options;
    if (version == Version::v2 ? type == "cgroup2" : type == "cgroup" && names_cpu(options)) {
      mounts.push_back({unescape(top), root / fs::path(unescape(point)).relative_path()});
    }
  }
  return mounts;
}

/// INT_MAX if the cgroup has no quota of its own, which v2 writes as "max" and v1 as -1.
int quota_of(const fs::path& cgroup, Version version) {
  std::int64_t quota = 0;
  std::int64_t period = 0;
  if (version == Version::v2) {
    std::ifstream(cgroup / "cpu.max") >> quota >> period;
  } else {
    std::ifstream(cgroup / "cpu.cfs_quota_us") >> quota;
    std::ifstream(cgroup / "cpu.cfs_period_us") >> period;
  }
  if (quota <= 0 || period <= 0) return INT_MAX;
  return static_cast<int>(std::min<std::int64_t>((quota - 1) / period + 1, INT_MAX));
}

}  // namespace

std::optional<int> processor_quota(const fs::path& root) {
  int tightest = INT_MAX;
  for (const Version version : {Version::v1, Version::v2}) {
    const fs::path own = own_cgroup(root, version);
    for (const Mount& mount : cgroup_mounts(root, version)) {
      const fs::path below = own.lexically_relative(mount.top);
      if (below.empty() || *below.begin() == "..") continue;  // The mount shows other cgroups.
      fs::path cgroup = mount.point;
      tightest = std::min(tightest, quota_of(cgroup, version));
      for (const fs::path& name : below) {
        cgroup /= name;
        tightest = std::min(tightest, quota_of(cgroup, version));
      }
    }
  }
  return tightest == INT_MAX ? std::nullopt : std::optional(tightest);
}

int usable_processors() {
  cpu_set_t allowed;
  const int count = sched_getaffinity(0, sizeof allowed, &allowed) == 0 ? CPU_COUNT(&allowed) : 1;
  return std::min(count, processor_quota().value_or(count));
}

}  // namespace tessera::resize
