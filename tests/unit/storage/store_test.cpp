#include "tests/unit/storage/store_fixture.hpp"

namespace tessera::storage {
namespace {

TEST_F(StoreTest, BodiesOfEverySizeOutliveTheProcess) {
  const std::vector<std::uint64_t> sizes{
      0, 1, 24 * kKiB, 24 * kKiB + 1, 128 * kKiB, 128 * kKiB + 1, 256 * kKiB + 1};
  restart();
  for (const auto size : sizes) add(std::to_string(size), noise(size));
  const std::uint64_t used = store->disk_stats().tier.bytes;
  restart();
  for (const auto size : sizes) EXPECT_EQ(get(std::to_string(size)), noise(size)) << size;
  EXPECT_EQ(files("/chunks/").size(), 2);
  EXPECT_TRUE(eventually([&] { return store->disk_stats().tier.bytes == used; }));
}

TEST_F(StoreTest, WorksWithNoDisk) {
  options.disks.clear();
  restart();
  add("/a", "bytes", {});
  EXPECT_EQ(get("/a"), "bytes");
  EXPECT_TRUE(store->policies().decide("/b", {}, 0).serve);
  EXPECT_TRUE(purge({.value = "/a"}));
  EXPECT_FALSE(store->objects().find("/a"));
}

TEST_F(StoreTest, VersionsNeverMix) {
  restart();
  {
    const auto old = add("/a", noise(kMiddling));
    put(old, 1, "old");
    add("/a", "new");
    EXPECT_TRUE(old->dropped());
    put(old, 2, "late");
  }
  restart();
  EXPECT_EQ(get("/a"), "new");
  EXPECT_EQ(load("/a")->parts().size(), 1);
  EXPECT_LT(store->disk_stats().tier.bytes, kKiB);
}

TEST_F(StoreTest, OnlyAnObjectWhoseLengthBecameKnownIsKept) {
  restart();
  for (const std::string key : {"/finished", "/unfinished"}) {
    const auto object = store->objects().insert({.key = key});
    put(object, 0, "bytes");
    if (key == "/finished")
      store->objects().update(object, [](Record& record) { record.length = 5; });
  }
  restart();
  EXPECT_EQ(get("/finished"), "bytes");
  EXPECT_FALSE(load("/unfinished"));
}

TEST_F(StoreTest, PartsMoveBetweenTiersAsTheyAreUsed) {
  restart();
  const auto large = add("/large", noise(kMiB), {});
  for (int reads = 0; reads < 256; ++reads) {
    ASSERT_FALSE(large->resident(0));
    ASSERT_TRUE(read(large));
  }
  EXPECT_TRUE(large->resident(0));

  const auto small = add("/small", "bytes", {.disk = false});
  EXPECT_FALSE(small->is_on_disk(0));
  hit("/small", 5);
  EXPECT_TRUE(small->is_on_disk(0));
}

TEST_F(StoreTest, AScanLeavesWhatHasEarnedItsPlaceInMemory) {
  options.memory = kMiB;
  restart();
  add_many(1, 200, 16 * kKiB);
  restart();
  for (int number = 1; number <= 200; ++number) ASSERT_TRUE(get(key_of(number)));
  EXPECT_TRUE(load("/1")->resident(0)) << "there was room for it";
  const auto late = load("/200");
  EXPECT_FALSE(late->resident(0));
  EXPECT_EQ(store->memory_stats().evictions, 0);
  for (int reads = 1; reads < 8; ++reads) ASSERT_TRUE(read(late));
  EXPECT_TRUE(late->resident(0));
}

TEST_F(StoreTest, WhatThePageCacheHoldsIsHadAtOnce) {
  restart();
  const std::string bytes = noise(kSmall);
  add("/a", bytes);
  const auto marker = open_to_read((root / "a/format").c_str(), Wait::never);
  char byte = 0;
  if (!marker || read_at(marker->get(), 0, {&byte, 1}, Wait::never)) {
    GTEST_SKIP() << "this file system cannot read without waiting";
  }
  restart();
  const ObjectPtr object = store->objects().load_at_once("/a").value_or(nullptr);
  ASSERT_TRUE(object);
  std::string text;
  EXPECT_FALSE(store->parts().read_at_once(object, 0, {}).value_or(Slice()).append_to(text));
  EXPECT_EQ(text, bytes);
  EXPECT_EQ(store->objects().load_at_once("/b"), std::optional<ObjectPtr>(nullptr));
}

TEST_F(StoreTest, WhatCannotBeHadAtOnceIsLeftAsItIs) {
  restart();
  for (const std::uint64_t size : {kMiddling, kLarge}) add(std::to_string(size), noise(size));
  restart();
  const auto large = load(std::to_string(kLarge));
  EXPECT_FALSE(store->parts().read_at_once(large, 0, {})) << "its checksum is still to be checked";
  for (const auto& file : body_files()) damage(file);
  const auto small = load(std::to_string(kMiddling));
  EXPECT_FALSE(store->parts().read_at_once(small, 0, {}));
  EXPECT_TRUE(small->holds(0));
  EXPECT_EQ(faults(Fault::checksum), 0);
  EXPECT_FALSE(read(small));
  EXPECT_EQ(faults(Fault::checksum), 1);
}

TEST_F(StoreTest, AnObjectOfManyPartsIsNeverLoadedInPart) {
  restart();
  constexpr PartId kParts = 300;
  auto object = store->objects().insert(record("/a", kParts * kMiB));
  for (PartId id = 0; id < kParts; ++id) put(object, id, "x");
  object.reset();
  restart();
  EXPECT_FALSE(store->objects().load_at_once("/a"));
  EXPECT_EQ(load("/a")->parts().size(), kParts);
}

TEST_F(StoreTest, AThreadThatRemembersAnObjectSeesEveryChange) {
  restart();
  const auto object = add("/a", "old", {.disk = false});
  const auto hit_often = [&] {
    for (int hit = 0; hit < 5; ++hit) {
      EXPECT_TRUE(store->objects().find("/a") == object && object->record() && object->resident(0));
    }
  };
  hit_often();
  // These are kept alive, as they would be by a response under way.
  const auto old_record = object->record();
  const auto old_bytes = object->resident(0);
  std::jthread([&] {
    store->objects().update(object, [](Record& record) { record.status = 404; });
  }).join();
  EXPECT_EQ(object->record()->status, 404);
  hit_often();
  ObjectPtr newer;
  std::jthread([&] { newer = add("/a", "new", {.disk = false}); }).join();
  EXPECT_EQ(store->objects().find("/a"), newer);
  EXPECT_FALSE(object->resident(0));
}

TEST_F(StoreTest, AHotLargeBodyKeepsItsBytesAndItsCostWhenItMoves) {
  restart();
  const std::string bytes = noise(Body::kHugePage + 1);
  const auto object = add("/a", bytes, {.disk = false});
  const std::uint64_t used = store->memory_stats().bytes;
  store->parts().record_hits(std::vector<Hit>(100, {now(), object->id(), {0, bytes.size()}}));
  ASSERT_TRUE(eventually([&] { return object->resident(0).value_or(Slice()).in_file(); }));
  store->close();
  EXPECT_EQ(get("/a"), bytes);
  EXPECT_EQ(store->memory_stats().bytes, used);
  EXPECT_EQ(store->buffered_bytes(), 0);
}

TEST_F(StoreTest, PendingPurgesOutliveTheProcess) {
  restart();
  for (const char* key : {"/url", "/dir/a", "/tagged", "/soft", "/kept"}) add(key, "bytes");
  auto snapshot = store->purger().snapshot();  // Holds the sweep off.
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
  const auto snapshot = store->purger().snapshot();
  const Record early = record("/a", 3);
  ASSERT_TRUE(purge({.value = "/a"}));
  add("/a", "new");
  EXPECT_TRUE(store->purger().purged_since(*snapshot, "/a"));
  EXPECT_FALSE(store->purger().purged_since(*snapshot, "/b"));
  EXPECT_TRUE(store->objects().insert(early)->dropped());
  EXPECT_EQ(get("/a"), "new");
}

TEST_F(StoreTest, TheSweepFreesWhatNobodyAsksFor) {
  restart();
  add_many(1, 1200, 20);  // More than one page of the index.
  add("/vary\nwebp", noise(kLarge));
  store->objects().update(add("/vary", ""),
                          [](Record& record) { record.alternatives = {"/vary\nwebp"}; });
  ASSERT_TRUE(purge({Purge::Scope::url, "/vary"}));
  EXPECT_TRUE(eventually([&] { return files("/chunks/").empty(); }));
  ASSERT_TRUE(purge({Purge::Scope::prefix, "/"}));
  EXPECT_TRUE(eventually([&] { return store->disk_stats().tier.bytes == 0; }));
  EXPECT_TRUE(eventually([&] { return body_files().empty(); }));
}

TEST_F(StoreTest, TheSweepTakesAUrlOnEveryHost) {
  restart();
  for (const char* key : {"a.example/x", "b.example:81/x"}) add(key, noise(kLarge));
  for (const char* key : {"/x", "a.example/y"}) add(key, "bytes");
  restart();
  ASSERT_TRUE(purge({Purge::Scope::url, "*/x"}));
  EXPECT_TRUE(eventually([&] { return files("/chunks/").empty(); }));
  for (const char* key : {"/x", "a.example/y"}) EXPECT_EQ(get(key), "bytes") << key;
}

TEST_F(StoreTest, TheSweepFindsTheAlternativesOfADirectoryThatIsOnlyOnDisk) {
  restart();
  add("/vary\nwebp", noise(kLarge));
  Record directory = record("/vary", 0);
  directory.alternatives = {"/vary\nwebp"};
  put(store->objects().insert(directory), 0, "");
  restart();
  ASSERT_TRUE(purge({Purge::Scope::url, "/vary"}));
  EXPECT_TRUE(eventually([&] { return files("/chunks/").empty(); }));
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
        right = noise(std::array{kSmall, kMiddling, kLarge}[random() % 3], random());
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
  const std::string bytes = noise(kMiddling);
  for (const std::size_t piece : {std::size_t{7}, bytes.size() - 1, bytes.size()}) {
    Body body(bytes.size());
    for (std::size_t at = 0; at < bytes.size(); at += piece) {
      body.append(bytes.substr(at, piece));
      body.append("");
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
