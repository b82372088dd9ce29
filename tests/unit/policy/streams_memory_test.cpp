#include <gmock/gmock.h>

#include <map>
#include <random>
#include <set>

#include "policy/core/random.hpp"
#include "policy/sim/sessions.hpp"
#include "policy/streams/cadence.hpp"
#include "policy/streams/persistence.hpp"
#include "policy/streams/viewers.hpp"

namespace tessera::policy::streams {
namespace {

class Recognition : public testing::Test {
 protected:
  Sighting see(double time, std::uint64_t block, std::uint64_t client = 1) {
    return viewers.see(Seconds(time), client, {7, block}, 1, departed);
  }

  Viewers viewers{{.most = 100, .timeout = Seconds(60)}};
  std::vector<Viewer> departed;
};

TEST_F(Recognition, FollowsAPlaybackThroughRepeatsAndASeekUntilItFallsSilent) {
  const Sighting first = see(0, 0);
  EXPECT_EQ(first.move, Move::started);
  EXPECT_EQ(see(1, 0).move, Move::repeated);
  EXPECT_EQ(see(4, 1).move, Move::advanced);
  EXPECT_DOUBLE_EQ(see(12, 3).viewer.rate, 0.25);
  const Sighting seek = see(13, 200);
  EXPECT_EQ(seek.move, Move::sought);
  EXPECT_EQ(seek.previous_block, 3U);
  EXPECT_EQ(seek.viewer.id, first.viewer.id);
  EXPECT_DOUBLE_EQ(see(17, 201).viewer.rate, 0.25);
  viewers.expire(Seconds(76), departed);
  EXPECT_EQ(viewers.size(), 1U);
  viewers.expire(Seconds(78), departed);
  ASSERT_EQ(departed.size(), 1U);
  EXPECT_EQ(departed[0].play.block, 201U);
}

TEST_F(Recognition, TellsApartViewersBehindOneAddress) {
  std::set<std::uint64_t> ids;
  for (int step = 0; step < 10; ++step) {
    for (const std::uint64_t start : {50, 0, 300}) {
      const Sighting sighting = see(step, start + step);
      if (step < 3) continue;
      EXPECT_EQ(sighting.move, Move::advanced);
      ids.insert(sighting.viewer.id);
    }
  }
  EXPECT_EQ(ids.size(), 3U);
  EXPECT_EQ(viewers.size(), 3U);
}

TEST_F(Recognition, TakesHitsReportedLateForNoSeek) {
  see(0, 0);
  see(9, 9);
  for (int block = 1; block < 9; ++block) EXPECT_EQ(see(block, block).move, Move::repeated);
  EXPECT_EQ(see(10, 10).move, Move::advanced);
  EXPECT_EQ(viewers.size(), 1U);
}

TEST_F(Recognition, DropsTheLongestSilentAtItsLimit) {
  for (int client = 1; client <= 150; ++client) see(0, 0, client);
  EXPECT_EQ(viewers.size(), 100U);
  ASSERT_EQ(departed.size(), 50U);
  EXPECT_EQ(departed.back().client, 50U);
}

TEST_F(Recognition, TakesAReturnForNoSecondViewerWhereTrailsAreIgnored) {
  for (const std::uint64_t block : {0, 90, 1, 91, 2}) {
    EXPECT_NE(viewers.see(Seconds(0), 1, {7, block}, 1, departed, Trails::ignored).move,
              Move::split);
  }
  EXPECT_EQ(viewers.size(), 1U);
}

/// The share of the blocks played that were read ahead, and the share more that was read in vain.
std::pair<double, double> read_ahead_for(const std::vector<unsigned>& sessions, unsigned most = 1) {
  Persistence persistence;
  double played = 0;
  double used = 0;
  double wasted = 0;
  for (const unsigned length : sessions) {
    unsigned read_to = 0;
    Persistence::Stake stake;
    for (unsigned run = 1; run <= length; ++run) {
      if (run > 1) persistence.note_going_on(stake);
      stake = persistence.note_arrival(run, most);
      used += read_to >= run ? 1 : 0;
      if (stake.blocks > 0) read_to = std::max(read_to, run + stake.blocks);
    }
    played += length;
    wasted += std::max(read_to, length) - length;
  }
  return {used / played, wasted / played};
}

TEST(Persistence, WastesAtMostATwentiethOnSessionsOfAnyLength) {
  Random random(1);
  for (const unsigned mean : {2, 4, 8, 20, 60}) {
    std::vector<unsigned> varied(100, 1);
    for (unsigned& length : varied) {
      while (random.uniform() > 1.0 / mean) ++length;
    }
    for (const unsigned most : {1, 4}) {
      EXPECT_LE(read_ahead_for(varied, most).second, 0.05) << mean << ' ' << most;
      EXPECT_LE(read_ahead_for(std::vector(50, mean), most).second, 0.05) << mean << ' ' << most;
    }
  }
}

TEST(Persistence, KeepsTheGainOfLongSessionsAmongShortOnes) {
  EXPECT_GT(read_ahead_for(std::vector(5, 75U)).first, 0.95);
  std::vector<unsigned> mixed;
  for (int round = 0; round < 10; ++round) mixed.insert(mixed.end(), {4, 4, 4, 4, 4, 80});
  EXPECT_GT(read_ahead_for(mixed).first, 0.8);
  EXPECT_LE(read_ahead_for(mixed).second, 0.05);
}

/// Origin requests for each change, and the longest that a change went unseen, for a playlist that
/// gains a segment every `durations` in turn and is asked for all the time.
std::pair<double, double> follow_playlist(const std::vector<double>& durations) {
  constexpr std::uint64_t kChanges = 200;
  Cadence cadence;
  double requests = 0;
  double longest = 0;
  std::uint64_t sequence = 0;
  const auto duration = [&](std::uint64_t of) { return durations[of % durations.size()]; };
  double next_change = 100.7;
  for (Seconds now{100}; sequence < kChanges; ++requests) {
    for (; next_change <= now.count(); next_change += duration(++sequence + 1)) {
      longest = std::max(longest, now.count() - next_change);
    }
    now = cadence.note(now, sequence, Seconds(duration(sequence))).value_or(now + Seconds(1)) +
          Seconds(0.002);
  }
  return {requests / kChanges, longest};
}

TEST(Cadence, AsksAboutOnceForEachChangeOfASteadyPlaylist) {
  for (const double duration : {1.0, 2.0, 4.004, 6.0, 10.0}) {
    const auto [requests, longest] = follow_playlist({duration});
    EXPECT_LT(requests, 1.35) << duration;
    EXPECT_LT(longest, 1.01) << duration;
  }
}

TEST(Cadence, AsksEverySecondForAnUnsteadyOne) {
  EXPECT_LT(follow_playlist({6, 2, 4.5}).second, 1.01);
}

TEST(Segments, AreNumberedByTheLastDigitsBeforeTheExtension) {
  const PlayPosition ninth = segment_position("/v2/720p_9.m4s").value();
  EXPECT_EQ(ninth.block, 9U);
  EXPECT_EQ(segment_position("/v2/720p_10.m4s").value().video, ninth.video);
  EXPECT_NE(segment_position("/v2/360p_9.m4s").value().video, ninth.video);
  EXPECT_NE(segment_position("/v2/720p_9.m4s", 5).value().video, ninth.video);
  EXPECT_FALSE(segment_position("/720/init.mp4"));
  EXPECT_FALSE(segment_position("/1234567890123456789.ts"));
}

/// A tier of chunks of size 1, driven as the daemon drives its memory.
class Memory {
 public:
  Memory(std::string_view name, std::uint64_t capacity)
      : policy_(make_policy(name, {.capacity = capacity})) {}

  /// True for a hit.
  bool get(Seconds time, std::uint64_t client, ChunkId id, PlayPosition play) {
    const Chunk chunk{id.part, 1};
    const Request request{time, id.object, {&chunk, 1}, client, play};
    policy_->record(request);
    if (policy_->contains(id)) return true;
    EXPECT_TRUE(policy_->admit(request, chunk, evicted));
    return false;
  }
  bool play(const sim::BlockRequest& request) {
    return get(request.time, request.client, {request.play.video, request.play.block},
               request.play);
  }
  bool play(double time, std::uint64_t client, std::uint64_t video, std::uint64_t block) {
    return play({Seconds(time), client, {video, block}});
  }

  std::vector<ChunkId> evicted;

 private:
  std::unique_ptr<Policy> policy_;
};

TEST(StreamPolicies, KeepTheShortGapBetweenViewersOfSegmentsWhereLruKeepsNothing) {
  for (const std::string_view name : {"lef", "ic", "icc", "lru"}) {
    Memory memory(name, 44);
    int hits = 0;
    for (std::uint64_t now = 0; now < 300; ++now) {
      // Video 1 has a follower 10 segments behind, video 2 one at 80. A segment is three chunks.
      for (const auto& [video, lag] : {std::pair{1U, 0U}, {1, 10}, {2, 0}, {2, 80}}) {
        for (std::uint64_t part = 0; part < 3 && now >= lag; ++part) {
          const bool hit = memory.get(Seconds(now), 1 + lag, {video * 1000UL + now - lag, part},
                                      {video, now - lag});
          hits += hit && now >= 200 && lag == 10;
        }
      }
    }
    EXPECT_EQ(hits, name == "lru" ? 0 : 300) << name;
  }
}

TEST(StreamPolicies, TakeARequestsChunksForBlocksOfAFileOrForOneSegment) {
  // Two viewers go three chunks a request, two requests apart, beside a third who is alone.
  for (const bool segments : {false, true}) {
    const auto policy = make_policy("ic", {.capacity = 12});
    std::vector<ChunkId> evicted;
    for (std::uint64_t now = 10; now < 40; ++now) {
      for (const auto& [video, lag] : {std::pair{1U, 0U}, {2, 0}, {1, 2}}) {
        const std::uint64_t step = now - lag;
        const std::uint64_t part = segments ? 0 : 3 * step;
        const std::array chunks{Chunk{part, 1}, Chunk{part + 1, 1}, Chunk{part + 2, 1}};
        const Request request{Seconds(now),
                              segments ? 100 * step + video : video,
                              chunks,
                              1 + lag,
                              {video, segments ? step : part}};
        policy->record(request);
        for (const Chunk chunk : chunks) {
          if (now > 15) {
            EXPECT_EQ(policy->contains({request.object, chunk.part}), lag > 0) << now;
          }
          EXPECT_TRUE(policy->admit(request, chunk, evicted));
        }
      }
    }
  }
}

TEST(StreamPolicies, DifferInWhatTheyKeepAheadOfANewViewer) {
  // Blocks 0 to 19 lie behind one viewer when a second starts. Then images push out five chunks.
  const auto blocks_kept = [](std::string_view name, bool leader_stays) {
    Memory memory(name, 60);
    for (int block = 0; block < 20; ++block) memory.play(block, 1, 1, block);
    const double now = leader_stays ? 20 : 200;
    memory.play(now, 2, 1, 0);
    for (std::uint64_t image = 100; image < 145; ++image)
      memory.get(Seconds(now), 3, {image, 0}, {});
    return 19 - std::ranges::count_if(memory.evicted,
                                      [](ChunkId id) { return id.object == 1 && id.part > 0; });
  };
  EXPECT_EQ(blocks_kept("ic", true), 14);
  EXPECT_EQ(blocks_kept("icc", true), 19);
  EXPECT_EQ(blocks_kept("icc", false), 14);
  EXPECT_EQ(blocks_kept("lef", false), 19);
}

TEST(StreamPolicies, LefLeavesImagesAShareAmongBusyStreams) {
  const auto requests =
      sim::block_requests(sim::make_sessions({.sessions = 100, .videos = 3}), Seconds(8));
  const auto image_hit_ratio = [&](std::string_view name) {
    Memory memory(name, 300);
    double hits = 0, images = 0;
    for (std::size_t i = 0; i < requests.size(); ++i) {
      memory.play(requests[i]);
      if (i % 3 != 0) continue;  // A quarter of the requests go round a fifth of the capacity.
      hits += memory.get(requests[i].time, 0, {1000 + i / 3 % 60, 0}, {});
      ++images;
    }
    return hits / images;
  };
  EXPECT_GT(image_hit_ratio("lef"), 0.95);
  EXPECT_LT(image_hit_ratio("icc"), 0.5);
}

TEST(StreamPolicies, KeepTheirBooksUnderRandomUse) {
  for (const std::string_view name : {"lef", "ic", "icc"}) {
    for (const double stay : {0, 20}) {
      const auto policy = make_policy(
          name, {.capacity = 80, .minimum_stay = Seconds(stay), .heavy_client_share = stay / 60});
      std::set<ChunkId> held;
      std::mt19937_64 random(11);
      std::vector<ChunkId> evicted;
      for (int step = 0; step < 4000; ++step) {
        const Seconds now(step + step / 500 * 100 - static_cast<int>(random() % 3));
        const std::uint64_t object = random() % 5;
        const std::uint64_t part = random() % 40;
        const std::array chunks{Chunk{part, 1}, Chunk{part + 1, 1}};
        const Request request{now, object, chunks, random() % 3, {random() % 9 ? object : 0, part}};
        if (step % 7 != 0) policy->record(request);
        for (const Chunk chunk : chunks) {
          if (policy->admit(request, chunk, evicted)) held.insert({object, chunk.part});
        }
        if (step % 200 == 0) policy->set_capacity(20 + random() % 80, now, evicted);
        for (const ChunkId victim : evicted) ASSERT_EQ(held.erase(victim), 1U) << name;
        evicted.clear();
        const ChunkId other{random() % 5, random() % 40};
        if (step % 5 == 0) {
          policy->erase(other);
          held.erase(other);
        } else if (step % 50 == 1) {
          policy->restore(other, 1, now);
          held.insert(other);
        }
        ASSERT_EQ(policy->used_bytes(), held.size()) << name;
      }
      policy->set_capacity(0, Seconds(9000), evicted);
      EXPECT_THAT(evicted, testing::UnorderedElementsAreArray(held)) << name;
    }
  }
}

/// Of 100 videos of 60 blocks, after the first fifth of the requests.
std::map<std::string_view, double> hit_ratios(sim::SessionOptions options, std::uint64_t capacity) {
  options.between_seeks = Seconds(600);
  options.video_length = Seconds(600);
  options.arrivals_per_second = 0.3;
  const auto requests = sim::block_requests(sim::make_sessions(options), Seconds(10));
  const std::size_t warmup = requests.size() / 5;
  std::map<std::string_view, double> ratios;
  for (const char* name : {"lru", "ic", "icc", "lef"}) {
    Memory memory(name, capacity);
    double hits = 0;
    for (std::size_t i = 0; i < requests.size(); ++i)
      hits += memory.play(requests[i]) && i >= warmup;
    ratios[name] = hits / static_cast<double>(requests.size() - warmup);
  }
  return ratios;
}

// In a much smaller cache interval caching wins with whole sessions: see docs/streams.md.
TEST(StreamPolicies, LefIsAtLeastLevelForWholeSessions) {
  for (const std::uint64_t seed : {1, 2, 3}) {
    auto ratios = hit_ratios({.seed = seed, .sessions = 300}, 1000);
    for (const char* other : {"lru", "ic", "icc"}) {
      EXPECT_GE(ratios["lef"], ratios[other]) << other << ", seed " << seed;
    }
  }
}

TEST(StreamPolicies, LefIsAheadForEarlyLeavers) {
  for (const std::uint64_t seed : {1, 2, 3}) {
    auto ratios = hit_ratios({.seed = seed, .sessions = 800, .early_leavers = true}, 1000);
    for (const char* other : {"ic", "icc"}) {
      EXPECT_GT(ratios["lef"], ratios[other]) << other << ", seed " << seed;
    }
  }
}

TEST(Sessions, FollowTheirOptionsAndExpandToOrderedRequests) {
  const auto sessions =
      sim::make_sessions({.sessions = 3000, .early_leavers = true, .between_seeks = Seconds(100)});
  double length = 0, of_first = 0;
  for (const sim::Session& session : sessions) {
    length += session.length / session.video_length;
    of_first += session.video == 1;
  }
  EXPECT_NEAR(length / 3000, 0.25, 0.02);
  EXPECT_NEAR(of_first / 3000, 0.105, 0.02);
  EXPECT_NEAR(sessions.back().time.count(), 30000, 2000);

  const sim::Session seeker{Seconds(5),  1,           9,
                            Seconds(40), Seconds(40), {{Seconds(15), Seconds(31)}}};
  std::vector<std::pair<double, std::uint64_t>> seen;
  for (const auto& request : sim::block_requests({&seeker, 1}, Seconds(10))) {
    seen.emplace_back(request.time.count(), request.play.block);
  }
  EXPECT_EQ(seen, (decltype(seen){{5, 0}, {15, 1}, {20, 3}, {30, 0}, {40, 1}}));
}

}  // namespace
}  // namespace tessera::policy::streams
