#include "storage/store.hpp"

#include <fcntl.h>
#include <gmock/gmock.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>

#include <csignal>
#include <fstream>
#include <future>
#include <random>

#include "storage/file.hpp"

namespace tessera::storage {
namespace {

namespace fs = std::filesystem;
using namespace std::chrono_literals;
using testing::HasSubstr;
using testing::ThrowsMessage;

constexpr std::uint64_t kKiB = 1024;
constexpr std::uint64_t kMiB = 1024 * kKiB;
constexpr std::uint64_t kInline = 3 * kKiB;
constexpr std::uint64_t kSmallFile = 100 * kKiB;
constexpr std::uint64_t kLargeFile = 300 * kKiB;
constexpr Keep kDiskOnly{.memory = false};

/// Incompressible, and different for each seed.
std::string noise(std::uint64_t size, std::uint64_t seed = 0) {
  std::mt19937_64 engine(seed);
  std::string bytes(size, 0);
  for (char& byte : bytes) byte = static_cast<char>(engine());
  return bytes;
}

bool eventually(const std::function<bool()>& holds) {
  for (int tries = 0; tries < 6000; ++tries) {
    if (holds()) return true;
    std::this_thread::sleep_for(10ms);
  }
  return false;
}

/// Lowers one of the process's limits while it lives.
class Limit {
 public:
  Limit(int resource, rlim_t value) : resource_(resource) {
    ::getrlimit(resource, &before_);
    const rlimit lowered{value, before_.rlim_max};
    ::setrlimit(resource, &lowered);
  }
  ~Limit() { ::setrlimit(resource_, &before_); }

 private:
  int resource_;
  rlimit before_{};
};

class StoreTest : public testing::Test {
 protected:
  StoreTest() {
    std::string pattern = testing::TempDir() + "tessera-store-XXXXXX";
    root = ::mkdtemp(pattern.data());
    options.disks = {{root / "a", 16 * kMiB}};
  }
  ~StoreTest() override {
    store.reset();
    fs::remove_all(root);
  }

  void restart() {
    store.reset();
    store.emplace(options);
  }

  /// Ends the store, and leaves the files as they were while it ran, as a kill would.
  void crash() {
    fs::copy(root / "a", root / "image", fs::copy_options::recursive);
    store.reset();
    fs::remove_all(root / "a");
    fs::rename(root / "image", root / "a");
  }

  Record record(const std::string& key, std::uint64_t length) {
    return {.key = key,
            .purge_sequence = *store->purge_snapshot(),
            .chunk_size = kMiB,
            .length = length,
            .freshness = {.lifetime = 1h},
            .tags = {"tag-of-" + key}};
  }

  void put(const ObjectPtr& object, PartId id, std::string_view bytes, Keep keep = kDiskOnly) {
    std::promise<void> done;
    store->put(object, {.id = id, .body = Body::copy_of(bytes), .keep = keep},
               [&] { done.set_value(); });
    done.get_future().wait();
  }

  ObjectPtr add(const std::string& key, std::string_view bytes, Keep keep = kDiskOnly) {
    const auto snapshot = store->purge_snapshot();
    ObjectPtr object = store->insert(record(key, bytes.size()));
    put(object, 0, bytes, keep);
    return object;
  }

  ObjectPtr load(const std::string& key) {
    std::promise<ObjectPtr> done;
    store->load(key, [&](ObjectPtr object) { done.set_value(std::move(object)); });
    return done.get_future().get();
  }

  std::optional<Slice> read(const ObjectPtr& object, PartId id = 0) {
    std::promise<std::optional<Slice>> done;
    store->read(object, id, {}, [&](auto slice) { done.set_value(std::move(slice)); });
    return done.get_future().get();
  }

  std::optional<std::string> get(const std::string& key, PartId id = 0) {
    const ObjectPtr object = load(key);
    const auto slice = object ? read(object, id) : std::nullopt;
    if (!slice) return std::nullopt;
    std::string bytes;
    EXPECT_FALSE(slice->append_to(bytes));
    return bytes;
  }

  bool purge(Purge purge) {
    std::promise<bool> done;
    store->purge(std::move(purge), [&](const auto& saved) { done.set_value(saved.has_value()); });
    return done.get_future().get();
  }

  /// The files under `root` with `text` in their path.
  std::vector<fs::path> files(std::string_view text = "/chunks/") const {
    std::vector<fs::path> found;
    for (const auto& entry : fs::recursive_directory_iterator(root)) {
      if (!entry.is_directory() && entry.path().native().find(text) != std::string::npos) {
        found.push_back(entry);
      }
    }
    return found;
  }

  std::uint64_t space_taken() const {
    std::uint64_t bytes = 0;
    for (const auto& path : files("")) {
      struct stat status {};
      if (::stat(path.c_str(), &status) == 0) bytes += status.st_blocks * S_BLKSIZE;
    }
    return bytes;
  }

  static void damage(const fs::path& path, std::streamoff offset = 20) {
    std::fstream(path, std::ios::in | std::ios::out).seekp(offset) << "damage";
  }

  std::uint64_t faults(Fault fault) const {
    return store->disk_stats().faults[static_cast<std::size_t>(fault)];
  }

  fs::path root;
  StoreOptions options{.memory = 4 * kMiB, .memory_policy = "lru", .disk_policy = "lru"};
  std::optional<Store> store;
};

TEST_F(StoreTest, BodiesOfEverySizeOutliveTheProcess) {
  const std::vector<std::uint64_t> sizes{0, 1, 16 * kKiB, 16 * kKiB + 1, 256 * kKiB + 1};
  restart();
  for (const auto size : sizes) add(std::to_string(size), noise(size));
  const std::uint64_t used = store->disk_stats().tier.bytes;
  restart();
  for (const auto size : sizes) EXPECT_EQ(get(std::to_string(size)), noise(size)) << size;
  EXPECT_EQ(files().size(), 2);
  EXPECT_TRUE(eventually([&] { return store->disk_stats().tier.bytes == used; }));
}

TEST_F(StoreTest, WorksWithNoDisk) {
  options.disks.clear();
  restart();
  add("/a", "bytes", {});
  EXPECT_EQ(get("/a"), "bytes");
  EXPECT_TRUE(store->decide("/b", {}, 0).serve);
  EXPECT_TRUE(purge({.value = "/a"}));
  EXPECT_FALSE(store->find("/a"));
}

TEST_F(StoreTest, VersionsNeverMix) {
  restart();
  {
    const auto old = add("/a", noise(kSmallFile));
    put(old, 1, "old");
    add("/a", "new");
    EXPECT_TRUE(old->dropped());
    put(old, 2, "late");
  }
  restart();
  EXPECT_EQ(get("/a"), "new");
  EXPECT_EQ(load("/a")->parts().size(), 1);
  EXPECT_TRUE(files().empty());
}

TEST_F(StoreTest, OnlyAnObjectWhoseLengthBecameKnownIsKept) {
  restart();
  for (const std::string key : {"/finished", "/unfinished"}) {
    const auto object = store->insert({.key = key});
    put(object, 0, "bytes");
    if (key == "/finished") store->update(object, [](Record& record) { record.length = 5; });
  }
  restart();
  EXPECT_EQ(get("/finished"), "bytes");
  EXPECT_FALSE(load("/unfinished"));
}

TEST_F(StoreTest, PartsMoveBetweenTiersAsTheyAreUsed) {
  restart();
  const auto large = add("/large", noise(kLargeFile));
  for (int reads = 0; reads < 256; ++reads) {
    EXPECT_FALSE(large->resident(0));
    EXPECT_TRUE(read(large));
  }
  EXPECT_TRUE(large->resident(0));

  const auto small = add("/small", "bytes", {.disk = false});
  EXPECT_FALSE(small->part(0).value_or(Part()).on_disk());
  store->record_hits(std::vector<Hit>{{now(), small->id(), {0, 5}}});
  EXPECT_TRUE(small->part(0).value_or(Part()).on_disk());
}

TEST_F(StoreTest, WhatThePageCacheHoldsIsHadAtOnce) {
  restart();
  const std::string bytes = noise(kInline);
  add("/a", bytes);
  const auto marker = open_to_read((root / "a/format").c_str(), Wait::never);
  char byte = 0;
  if (!marker || read_at(marker->get(), 0, {&byte, 1}, Wait::never)) {
    GTEST_SKIP() << "this file system cannot read without waiting";
  }
  restart();
  const ObjectPtr object = store->load_at_once("/a").value_or(nullptr);
  ASSERT_TRUE(object);
  std::string text;
  EXPECT_FALSE(store->read_at_once(object, 0, {}).value_or(Slice()).append_to(text));
  EXPECT_EQ(text, bytes);
  EXPECT_EQ(store->load_at_once("/b"), std::optional<ObjectPtr>(nullptr));
}

TEST_F(StoreTest, WhatCannotBeHadAtOnceIsLeftAsItIs) {
  restart();
  for (const std::uint64_t size : {kSmallFile, kLargeFile}) add(std::to_string(size), noise(size));
  restart();
  const auto large = load(std::to_string(kLargeFile));
  EXPECT_FALSE(store->read_at_once(large, 0, {})) << "its checksum is still to be checked";
  for (const auto& file : files()) damage(file);
  const auto small = load(std::to_string(kSmallFile));
  EXPECT_FALSE(store->read_at_once(small, 0, {}));
  EXPECT_TRUE(small->holds(0));
  EXPECT_EQ(faults(Fault::checksum), 0);
  EXPECT_FALSE(read(small));
  EXPECT_EQ(faults(Fault::checksum), 1);
}

TEST_F(StoreTest, AnObjectOfManyPartsIsNeverLoadedInPart) {
  restart();
  constexpr PartId kParts = 300;
  auto object = store->insert(record("/a", kParts * kMiB));
  for (PartId id = 0; id < kParts; ++id) put(object, id, "x");
  object.reset();
  restart();
  EXPECT_FALSE(store->load_at_once("/a"));
  EXPECT_EQ(load("/a")->parts().size(), kParts);
}

TEST_F(StoreTest, AThreadThatRemembersAnObjectSeesEveryChange) {
  restart();
  const auto object = add("/a", "old", {.disk = false});
  const auto hit_often = [&] {
    for (int hit = 0; hit < 5; ++hit) {
      EXPECT_TRUE(store->find("/a") == object && object->record() && object->resident(0));
    }
  };
  hit_often();
  // These are kept alive, as they would be by a response under way.
  const auto old_record = object->record();
  const auto old_bytes = object->resident(0);
  std::jthread([&] { store->update(object, [](Record& record) { record.status = 404; }); }).join();
  EXPECT_EQ(object->record()->status, 404);
  hit_often();
  ObjectPtr newer;
  std::jthread([&] { newer = add("/a", "new", {.disk = false}); }).join();
  EXPECT_EQ(store->find("/a"), newer);
  EXPECT_FALSE(object->resident(0));
}

TEST_F(StoreTest, AHotLargeBodyKeepsItsBytesAndItsCostWhenItMoves) {
  restart();
  const std::string bytes = noise(Body::kHugePage + 1);
  const auto object = add("/a", bytes, {.disk = false});
  const std::uint64_t used = store->memory_stats().bytes;
  store->record_hits(std::vector<Hit>(100, {now(), object->id(), {0, bytes.size()}}));
  store->close();
  EXPECT_EQ(get("/a"), bytes);
  EXPECT_EQ(store->memory_stats().bytes, used);
  EXPECT_EQ(store->buffered_bytes(), 0);
}

TEST_F(StoreTest, TheDirectoryStaysWithinItsBudget) {
  for (const std::uint64_t size : {kInline, 16 * kKiB, kSmallFile}) {
    restart();
    const std::string bytes = noise(size);
    const std::uint64_t count = 2 * options.disks[0].size / size;
    for (std::uint64_t i = 0; i < count; ++i) add("/" + std::to_string(i), bytes);
    EXPECT_EQ(get("/" + std::to_string(count - 1)), bytes);
    EXPECT_FALSE(load("/0"));
    EXPECT_TRUE(eventually([&] { return space_taken() <= options.disks[0].size; }))
        << space_taken() << " with bodies of " << size;
  }
}

TEST_F(StoreTest, ALogOrASmallerBudgetLeavesLessRoom) {
  restart();
  for (int i = 0; i < 40; ++i) add("/" + std::to_string(i), noise(kLargeFile));
  options.disks[0].size = 8 * kMiB;
  restart();
  std::ofstream(root / "a/access.log") << noise(4 * kMiB);
  EXPECT_TRUE(eventually([&] { return space_taken() <= 8 * kMiB; }));
  EXPECT_TRUE(get("/39"));
}

TEST_F(StoreTest, AStalledSocketKeepsItsBytesThroughChurn) {
  restart();
  std::array<int, 2> ends{};
  ASSERT_EQ(::socketpair(AF_UNIX, SOCK_STREAM, 0, ends.data()), 0);
  const File sender(ends[0]);
  const File receiver(ends[1]);
  const std::string bytes = noise(kLargeFile);
  for (const Keep keep : {kDiskOnly, Keep{.disk = false}}) {
    auto slice = read(add("/a", bytes, keep));
    slice->narrow(0, 32 * kKiB);
    ASSERT_TRUE(slice->in_file());
    ASSERT_FALSE(slice->write_to(sender.get()));
    slice.reset();
    for (int i = 1; i < 20; ++i) add("/a", noise(kLargeFile, i), keep);
    std::string received(32 * kKiB, 0);
    ASSERT_EQ(::recv(receiver.get(), received.data(), received.size(), MSG_WAITALL), 32 * kKiB);
    EXPECT_TRUE(bytes.starts_with(received));
  }
}

TEST_F(StoreTest, PendingPurgesOutliveTheProcess) {
  restart();
  for (const char* key : {"/url", "/dir/a", "/tagged", "/soft", "/kept"}) add(key, "bytes");
  auto snapshot = store->purge_snapshot();  // Holds the sweep off.
  ASSERT_TRUE(purge({Purge::Scope::url, "/url"}));
  ASSERT_TRUE(purge({Purge::Scope::prefix, "/dir/"}));
  ASSERT_TRUE(purge({Purge::Scope::tag, "tag-of-/tagged"}));
  ASSERT_TRUE(purge({Purge::Scope::url, "/soft", true}));
  add("/dir/later", "bytes");
  store->close();
  snapshot.reset();
  restart();
  for (const char* key : {"/url", "/dir/a", "/tagged"}) EXPECT_FALSE(load(key)) << key;
  for (const char* key : {"/soft", "/kept", "/dir/later"}) EXPECT_EQ(get(key), "bytes") << key;
  EXPECT_EQ(load("/soft")->record()->freshness.lifetime, 0s);
  EXPECT_EQ(load("/kept")->record()->freshness.lifetime, 1h);
}

TEST_F(StoreTest, AnAcknowledgedPurgeSurvivesACrash) {
  restart();
  for (const char* key : {"/purged", "/kept"}) add(key, "bytes");
  ASSERT_TRUE(purge({.value = "/purged"}));
  crash();
  restart();
  EXPECT_FALSE(load("/purged"));
  EXPECT_EQ(get("/kept"), "bytes");
}

TEST_F(StoreTest, APurgeOvertakesAFillUnderWay) {
  restart();
  const auto snapshot = store->purge_snapshot();
  const Record early = record("/a", 3);
  ASSERT_TRUE(purge({.value = "/a"}));
  add("/a", "new");
  EXPECT_TRUE(store->purged_since(snapshot, "/a"));
  EXPECT_FALSE(store->purged_since(snapshot, "/b"));
  EXPECT_TRUE(store->insert(early)->dropped());
  EXPECT_EQ(get("/a"), "new");
}

TEST_F(StoreTest, TheSweepFreesWhatNobodyAsksFor) {
  restart();
  for (int i = 0; i < 1200; ++i) add("/dir/" + std::to_string(i), "more than one page");
  add("/vary\nwebp", noise(kSmallFile));
  store->update(add("/vary", ""), [](Record& record) { record.alternatives = {"/vary\nwebp"}; });
  ASSERT_TRUE(purge({Purge::Scope::url, "/vary"}));
  EXPECT_TRUE(eventually([&] { return files().empty(); }));
  ASSERT_TRUE(purge({Purge::Scope::prefix, "/dir/"}));
  EXPECT_TRUE(eventually([&] { return store->disk_stats().tier.bytes == 0; }));
}

TEST_F(StoreTest, ADamagedShortOrMissingFileIsAMiss) {
  restart();
  const std::vector<std::function<void(const fs::path&)>> harms{
      [](const fs::path& path) { damage(path); },
      [](const fs::path& path) { fs::resize_file(path, 10); },
      [](const fs::path& path) { fs::remove(path); }};
  for (const std::uint64_t size : {kSmallFile, kLargeFile}) {
    for (const auto& harm : harms) {
      const auto object = add("/a", noise(size));
      harm(files().at(0));
      EXPECT_FALSE(read(object));
      EXPECT_FALSE(object->holds(0));
      put(object, 0, noise(size));
      EXPECT_EQ(get("/a"), noise(size));
    }
  }
  EXPECT_EQ(faults(Fault::checksum), 4);
  EXPECT_EQ(faults(Fault::read), 2);
}

TEST_F(StoreTest, AFileChangedAfterItsFirstReadIsCheckedAgain) {
  restart();
  const auto object = add("/a", noise(kLargeFile));
  ASSERT_TRUE(read(object));
  const fs::path file = files().at(0);
  const auto written = fs::last_write_time(file);
  ASSERT_TRUE(eventually([&] {  // File times move in ticks.
    damage(file);
    return fs::last_write_time(file) != written;
  }));
  EXPECT_FALSE(read(object));
}

TEST_F(StoreTest, ALackOfDescriptorsLosesNothing) {
  restart();
  const auto object = add("/a", noise(kLargeFile));
  {
    const Limit limit(RLIMIT_NOFILE, 0);
    EXPECT_FALSE(read(object));
  }
  EXPECT_TRUE(read(object));
}

TEST_F(StoreTest, ADamagedIndexStartsEmptyAndItsFilesAreSwept) {
  restart();
  for (const char* key : {"/a", "/b"}) add(key, noise(kSmallFile));
  crash();
  damage(files(".log").at(0));
  restart();
  EXPECT_GT(faults(Fault::index), 0);
  EXPECT_FALSE(load("/b"));
  EXPECT_TRUE(eventually([&] { return store->disk_stats().orphans_removed == 2; }));
  EXPECT_EQ(files("CURRENT").size(), 1);
  add("/b", "again");
  EXPECT_EQ(get("/b"), "again");
}

TEST_F(StoreTest, ChangesThatTheIndexRefusedAreMadeLater) {
  restart();
  for (const char* key : {"/purged", "/dropped", "/kept"}) add(key, "bytes");
  std::signal(SIGXFSZ, SIG_IGN);
  {
    const Limit limit(RLIMIT_FSIZE, fs::file_size(files(".log").at(0)));
    EXPECT_FALSE(purge({.value = "/purged"}));
    EXPECT_FALSE(load("/purged"));
    store->drop(load("/dropped"));
  }
  EXPECT_TRUE(eventually([&] { return add("/new", "bytes")->holds(0); }));
  restart();
  EXPECT_FALSE(load("/purged"));
  EXPECT_FALSE(load("/dropped"));
  EXPECT_EQ(get("/kept"), "bytes");
}

TEST_F(StoreTest, ALostDiskTakesOnlyItsOwnPartsAndComesBack) {
  options.disks.push_back({root / "b", 16 * kMiB});
  restart();
  for (int i = 0; i < 20; ++i) add("/" + std::to_string(i), noise(kLargeFile));
  const std::size_t on_first = files("/a/chunks/").size();
  EXPECT_NEAR(on_first, 10, 2);
  const std::uint64_t each = store->disk_stats().tier.bytes / 20;

  fs::rename(root / "b", root / "unplugged");
  std::ofstream(root / "b") << "in the way";
  ASSERT_TRUE(eventually([&] { return store->disk_stats().tier.bytes == on_first * each; }));
  EXPECT_EQ(store->disk_stats().healthy_disks, 1);
  std::size_t hits = 0;
  for (int i = 0; i < 20; ++i) hits += get("/" + std::to_string(i)).has_value();
  EXPECT_EQ(hits, on_first);

  fs::remove(root / "b");
  EXPECT_TRUE(eventually([&] { return store->disk_capacity() > 16 * kMiB; }));
}

TEST_F(StoreTest, AnIndexThatMissedAPurgeIsNeverUsedAgain) {
  options.disks.push_back({root / "b", 16 * kMiB});
  restart();
  add("/a", "bytes");
  store.reset();
  fs::rename(root / "a", root / "unplugged");
  std::ofstream(root / "a") << "in the way";
  restart();
  ASSERT_TRUE(purge({.value = "/a"}));
  store.reset();
  fs::remove(root / "a");
  fs::rename(root / "unplugged", root / "a");
  restart();
  EXPECT_FALSE(load("/a"));
  EXPECT_EQ(files("CURRENT").size(), 1);
}

TEST_F(StoreTest, ADirectoryRemovedWhileInUseIsMadeAgain) {
  restart();
  add("/a", noise(kSmallFile));
  fs::rename(root / "a", root / "removed");
  EXPECT_TRUE(eventually([&] { return !load("/a") && add("/b", noise(kSmallFile))->holds(0); }));
  restart();
  EXPECT_EQ(get("/b"), noise(kSmallFile));
}

TEST_F(StoreTest, RefusesADirectoryThatIsNotItsToUse) {
  const auto refusal = [](const char* why) {
    return ThrowsMessage<std::runtime_error>(HasSubstr(why));
  };
  const auto open = [&] { const Store second(options); };
  restart();
  EXPECT_THAT(open, refusal("is locked by another tessera"));
  store.reset();
  std::ofstream(root / "a/format") << "tessera-store 99\n";
  EXPECT_THAT(open, refusal("is not in format"));
  options.disks[0].path = root / "a/format";
  EXPECT_THAT(open, refusal("cannot be used"));
}

// Each thread owns some keys, so it knows their right bytes; all threads read every key.
TEST_F(StoreTest, RandomUseGivesRightBytesOrAMiss) {
  options.memory = kMiB;
  options.disks[0].size = 3 * kMiB;
  constexpr unsigned kThreads = 4;
  std::array<std::optional<std::string>, 64> model;
  std::atomic<unsigned> hits = 0;
  const auto use = [&](unsigned seed) {
    std::mt19937 random(seed);
    for (int step = 0; step < 400; ++step) {
      const std::size_t number = random() % model.size();
      const std::string key = "/" + std::to_string(number);
      const auto found = get(key);
      if (number % kThreads != seed % kThreads) continue;
      auto& right = model[number];
      hits += found.has_value();
      ASSERT_TRUE(!found || found == right) << key;
      if (const auto choice = random() % 8; choice < 5) {
        right = noise(std::array{kInline, kSmallFile, kLargeFile}[random() % 3], random());
        add(key, *right, {.memory = choice % 2 == 0, .disk = choice != 0});
      } else if (choice == 5) {
        ASSERT_TRUE(purge({.value = key}));
        right.reset();
      }
    }
  };
  for (unsigned round = 0; round < 4; ++round) {
    restart();
    std::vector<std::jthread> threads(kThreads);
    for (unsigned i = 0; i < kThreads; ++i) threads[i] = std::jthread(use, round * kThreads + i);
    threads.clear();
    store->close();
    EXPECT_EQ(store->disk_stats().faults, DiskStats{}.faults);
    EXPECT_EQ(store->disk_stats().orphans_removed, 0);
  }
  EXPECT_GT(hits, 100);
}

TEST(Body, HasTheChecksumOfItsBytesHoweverTheyCame) {
  const std::string bytes = noise(kSmallFile);
  for (const std::size_t piece : {std::size_t{7}, bytes.size() - 1, bytes.size()}) {
    Body body(bytes.size());
    for (std::size_t at = 0; at < bytes.size(); at += piece) {
      ASSERT_TRUE(body.append(bytes.substr(at, piece)) && body.append(""));
    }
    EXPECT_EQ(body.checksum(), hash(bytes));
  }
  EXPECT_EQ(Body(0).checksum(), hash(""));
}

TEST(Encoding, ARecordComesBackWholeOrNotAtAll) {
  const Record record{.key = "/a", .version = UINT64_MAX, .length = 0, .tags = {"x", ""}};
  const std::string bytes = encode(record);
  EXPECT_EQ(decode_record(bytes), record);
  EXPECT_FALSE(decode_record(bytes + '\0'));
  for (std::size_t size = 0; size < bytes.size(); ++size) {
    EXPECT_FALSE(decode_record(bytes.substr(0, size))) << size;
  }
}

}  // namespace
}  // namespace tessera::storage
