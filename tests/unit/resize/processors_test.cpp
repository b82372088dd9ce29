#include "resize/processors.hpp"

#include <gtest/gtest.h>
#include <unistd.h>

#include <fstream>

namespace tessera::resize {
namespace {

namespace fs = std::filesystem;

constexpr const char* kV2Mount = "30 23 0:26 / /cg rw shared:4 - cgroup2 cgroup2 rw,nsdelegate\n";

class Quota : public testing::Test {
 protected:
  void TearDown() override { fs::remove_all(root); }

  void write(const fs::path& path, std::string_view text) const {
    fs::create_directories((root / path).parent_path());
    std::ofstream(root / path) << text;
  }

  void place(std::string_view cgroups, std::string_view mounts) const {
    write("proc/self/cgroup", cgroups);
    write("proc/self/mountinfo", mounts);
  }

  void limit_v1(const fs::path& cgroup, std::string_view quota) const {
    write(cgroup / "cpu.cfs_quota_us", quota);
    write(cgroup / "cpu.cfs_period_us", "100000\n");
  }

  const fs::path root = fs::temp_directory_path() / ("tessera-quota-" + std::to_string(getpid()));
};

TEST_F(Quota, IsRoundedUpToWholeProcessors) {
  place("0::/\n", kV2Mount);
  for (const auto& [text, count] : {std::pair("1000 100000\n", 1), std::pair("200000 100000\n", 2),
                                    std::pair("125000 50000\n", 3)}) {
    write("cg/cpu.max", text);
    EXPECT_EQ(processor_quota(root), count) << text;
  }
}

TEST_F(Quota, IsAbsentWithoutCgroupsALimitOrASaneOne) {
  EXPECT_EQ(processor_quota(root), std::nullopt);
  place("0::/\n", kV2Mount);
  for (const char* text : {"max 100000\n", "", "100000 0\n", "100000\n"}) {
    write("cg/cpu.max", text);
    EXPECT_EQ(processor_quota(root), std::nullopt) << text;
  }
}

TEST_F(Quota, IsTheTightestOfTheAncestorsAndNotASiblings) {
  place("0::/pods/a:b/leaf\n", kV2Mount);
  write("cg/pods/cpu.max", "800000 100000\n");
  write("cg/pods/a:b/cpu.max", "300000 100000\n");
  write("cg/pods/a:b/leaf/cpu.max", "max 100000\n");
  write("cg/pods/other/cpu.max", "100000 100000\n");
  EXPECT_EQ(processor_quota(root), 3);
}

TEST_F(Quota, OfVersionOneComesFromTheCpuControllersMount) {
  place("5:cpuset:/x\n4:cpu,cpuacct:/a/b\n0::/\n",
        "31 23 0:27 / /cpuset rw - cgroup cgroup rw,cpuset\n"
        "32 23 0:28 / /the\\040cpu rw - cgroup cgroup rw,cpu,cpuacct\n");
  limit_v1("cpuset/a", "100000\n");
  limit_v1("the cpu/a/b", "-1\n");
  EXPECT_EQ(processor_quota(root), std::nullopt);
  limit_v1("the cpu/a", "400000\n");
  EXPECT_EQ(processor_quota(root), 4);
}

TEST_F(Quota, IsFoundWhereAContainerSeesOnlyItsOwnCgroup) {
  const char* mount = "32 23 0:28 /docker/7f /cpu ro - cgroup cgroup rw,cpu\n";
  limit_v1("cpu", "200000\n");
  place("4:cpu:/docker/7f\n", mount);
  EXPECT_EQ(processor_quota(root), 2);
  place("4:cpu:/docker/7f0\n", mount);
  EXPECT_EQ(processor_quota(root), std::nullopt);
}

}  // namespace
}  // namespace tessera::resize
