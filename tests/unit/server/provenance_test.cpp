#include "server/cache/provenance.hpp"

#include <gtest/gtest.h>
#include <unistd.h>

#include "config/load.hpp"

namespace tessera::server {
namespace {

constexpr const char* kOrigin = "http://127.0.0.1:9";

/// Records as the first release wrote them: they name their origin alone.
class FirstReleaseRecords : public testing::Test {
 protected:
  void TearDown() override { std::filesystem::remove_all(folder_); }

  /// Starts on the same directory each time. `hosts` are what `/` and then `/b` send the origin.
  bool is_hit_after_start(const std::string& key, const std::vector<std::string>& hosts) {
    config::Sources sources;
    for (std::size_t i = 0; i < hosts.size(); ++i) {
      const std::string route = "routes." + std::to_string(i);
      sources.assignments.push_back(route + ".origin=" + kOrigin);
      sources.assignments.push_back(route + ".prefix=" + (i == 0 ? "/" : "/b"));
      sources.assignments.push_back(route + ".request_headers.set.Host=" + hosts[i]);
    }
    const config::Settings settings = config::load(sources).value();
    storage::Store store(
        {.memory_policy = "lru", .disks = {{folder_, 16 * config::MiB}}, .disk_policy = "lru"});
    const config::Route& route =
        key.starts_with("/b/") ? settings.routes.back() : settings.routes[0];
    return Provenance(store, settings).matches(route, {.key = key, .origin = kOrigin});
  }

  const std::filesystem::path folder_ =
      std::filesystem::temp_directory_path() / ("tessera-provenance-" + std::to_string(getpid()));
};

TEST_F(FirstReleaseRecords, StayHitsUntilTheirRouteChanges) {
  EXPECT_TRUE(is_hit_after_start("/x", {"one"}));
  EXPECT_FALSE(is_hit_after_start("/x", {"two"}));
  EXPECT_TRUE(is_hit_after_start("/x", {"one"}));
}

TEST_F(FirstReleaseRecords, BelongToTheRouteThatServedTheirKey) {
  EXPECT_TRUE(is_hit_after_start("/b/x", {"one", "two"}));
  EXPECT_FALSE(is_hit_after_start("/b/x", {"one"}));
  EXPECT_TRUE(is_hit_after_start("/bx", {"one"}));
}

}  // namespace
}  // namespace tessera::server
