#include <gmock/gmock.h>

#include <random>

#include "policy/sim/sessions.hpp"
#include "policy/streams/array.hpp"

namespace tessera::policy::streams {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

constexpr Seconds kNow{1000};

/// Each disk carries two streams of a `video`, and has room for `copies` of them.
ArrayOptions disks(std::size_t count, Tracking tracking, std::uint64_t copies = 1) {
  return {std::vector<ArrayDisk>(count, {{2000, {}, {}}, copies * 10}), 1, kUnlimited, kDefaultLoss,
          tracking};
}

Video video(std::uint64_t id, std::optional<Group> home = {}) {
  static const auto demand = std::make_shared<Demand>(Demand::of_rate(1000));
  return {id, 10, demand, home};
}

/// Admits a stream, making any copy that is ordered for it.
Reservation play(Array& array, const Video& wanted, Seconds time = kNow) {
  const Admission admission = array.admit(time, wanted);
  if (!admission.make) return admission.reservation.value();
  EXPECT_TRUE(array.copy_finished(admission.make->copy));
  return array.retry(wanted).value();
}

TEST(Array, GivesAHotVideoCopiesFromDiskUntilEveryDiskIsFull) {
  for (const auto tracking :
       {Tracking::implicit_lru, Tracking::implicit_lfu, Tracking::explicit_rates}) {
    Array array(disks(3, tracking));
    const Reservation first = play(array, video(1, 2));
    play(array, video(1, 2));
    const Admission third = array.admit(kNow, video(1, 2));
    EXPECT_EQ(third.reservation, tl::unexpected(Refusal::disks_full));
    EXPECT_EQ(third.make.value().from, 2U);
    const Admission while_copying = array.admit(kNow, video(1, 2));
    EXPECT_FALSE(while_copying.reservation || while_copying.make);
    EXPECT_TRUE(array.copy_finished(third.make->copy));
    for (int i = 0; i < 4; ++i) play(array, video(1, 2));

    const Admission one_too_many = array.admit(kNow, video(1, 2));
    EXPECT_FALSE(one_too_many.reservation || one_too_many.make);
    array.release(first);
    array.release(first);
    EXPECT_EQ(array.group_of(play(array, video(1, 2))), 2U);
    EXPECT_EQ(array.link_load().streams(), 6);
  }
}

TEST(Array, WithoutTrackingOrdersOnlyAFirstCopy) {
  Array array(disks(3, Tracking::none));
  const Admission first = array.admit(kNow, video(1));
  EXPECT_EQ(first.reservation, tl::unexpected(Refusal::no_copy));
  EXPECT_FALSE(first.make.value().from);
  array.copy_failed(first.make->copy);
  play(array, video(1));
  play(array, video(1));
  const Admission third = array.admit(kNow, video(1));
  EXPECT_FALSE(third.reservation || third.make);
}

TEST(Array, ReadsFromTheLeastLoadedCopy) {
  Array array(disks(2, Tracking::implicit_lru));
  const std::array streams{play(array, video(1, 0)), play(array, video(1, 0)),
                           play(array, video(1, 0))};
  for (const Reservation stream : streams) array.release(stream);
  play(array, video(2, 0));
  EXPECT_EQ(array.group_of(play(array, video(1, 0))), 1U);
  EXPECT_DOUBLE_EQ(array.load(1).busy, 0.5);
}

TEST(Array, RefusesWhatTheLinkCannotCarryAndCopiesNothingForIt) {
  ArrayOptions options = disks(3, Tracking::implicit_lru);
  options.link_rate = 2500;
  Array array(options);
  play(array, video(1, 0));
  const Reservation relayed = array.admit_relayed(video(2)).value();
  const Admission refused = array.admit(kNow, video(1, 0));
  EXPECT_EQ(refused.reservation, tl::unexpected(Refusal::link_full));
  EXPECT_FALSE(refused.make || array.admit_relayed(video(2)));
  array.release(relayed);
  EXPECT_TRUE(array.retry(video(1, 0)));
  EXPECT_EQ(array.group_of(array.impose(video(1, 0))), 0U);
  EXPECT_EQ(array.load(0).loss, 1);
}

TEST(Array, DropsTheLeastRecentOrLeastFrequentCopy) {
  for (const auto& [tracking, victim] :
       {std::pair{Tracking::implicit_lru, 1U}, {Tracking::implicit_lfu, 2U}}) {
    Array array(disks(1, tracking, 2));
    array.release(play(array, video(1), Seconds(1)));
    array.release(play(array, video(1), Seconds(2)));
    array.release(play(array, video(2), Seconds(3)));
    EXPECT_THAT(array.admit(kNow, video(3)).drop,
                ElementsAre(testing::Field(&Copy::video, victim)));
  }
}

TEST(Array, DropsNoCopyThatCarriesAStreamAndNoneInVain) {
  Array array(disks(1, Tracking::implicit_lru, 2));
  const Reservation watching = play(array, video(1));
  array.release(play(array, video(2)));
  Video large = video(3);
  large.bytes = 20;
  const Admission blocked = array.admit(kNow, large);
  EXPECT_FALSE(blocked.make);
  EXPECT_THAT(blocked.drop, IsEmpty());
  array.release(watching);
  EXPECT_EQ(array.admit(kNow, large).drop.size(), 2U);
}

TEST(Array, TrackingExplicitlyDisplacesAVideoOnlyOnceItsPopularityHasFaded) {
  Array array(disks(1, Tracking::explicit_rates));
  for (int i = 0; i < 5; ++i) array.release(play(array, video(1)));
  EXPECT_FALSE(array.admit(kNow, video(2)).make);
  EXPECT_TRUE(array.admit(kNow + std::chrono::hours(3), video(2)).make);
}

TEST(Array, TrackingExplicitlyGivesFreeRoomEvenToASeldomRequestedVideoWithAHome) {
  Array array(disks(2, Tracking::explicit_rates));
  for (int i = 0; i < 100; ++i) array.release(play(array, video(1, 1)));
  for (int i = 0; i < 2; ++i) play(array, video(2, 0));
  EXPECT_EQ(array.admit(kNow, video(2, 0)).make.value().copy.group, 1U);
}

TEST(Array, TrackingExplicitlyWithHomesDisplacesOnlyACopyWithFewerRequestsToItself) {
  Array array(disks(3, Tracking::explicit_rates));
  std::vector<Reservation> streams(5);
  for (Reservation& stream : streams) stream = play(array, video(1, 0));
  for (const Reservation stream : streams) array.release(stream);
  for (int i = 0; i < 2; ++i) array.release(play(array, video(1, 0)));
  ASSERT_EQ(array.copies_of(1).size(), 2U);  // With 3.5 requests each.

  for (int i = 0; i < 2; ++i) play(array, video(2, 0));
  const Admission third = array.admit(kNow, video(2, 0));
  EXPECT_FALSE(third.reservation || third.make);
  const Admission fourth = array.admit(kNow, video(2, 0));
  EXPECT_TRUE(fourth.make);
  EXPECT_THAT(fourth.drop, ElementsAre(testing::Field(&Copy::video, 1U)));
}

TEST(Array, MovesTheStreamsOfALostDiskAndCutsNone) {
  Array array(disks(2, Tracking::implicit_lru));
  const Reservation at_home = play(array, video(1, 0));
  for (int i = 0; i < 3; ++i) play(array, video(1, 0));
  EXPECT_THAT(array.disk_lost(0), IsEmpty());
  EXPECT_EQ(array.group_of(at_home), 1U);
  EXPECT_EQ(array.load(1).streams, 4);
  EXPECT_EQ(array.disk_lost(1).size(), 1U);
  EXPECT_EQ(array.group_of(at_home), std::nullopt);
  EXPECT_EQ(array.link_load().streams(), 4);
  EXPECT_EQ(array.retry(video(1, 0)), tl::unexpected(Refusal::no_copy));
  array.disk_back(0);
  EXPECT_TRUE(array.retry(video(1, 0)));
}

TEST(Array, StripesOverGroupsThatOneLostDiskTakesOut) {
  ArrayOptions options = disks(4, Tracking::none);
  options.stripe = 2;
  Array array(options);
  for (int i = 0; i < 4; ++i) play(array, video(1, 1));
  EXPECT_FALSE(array.retry(video(1, 1)));
  std::ignore = array.disk_lost(2);
  std::ignore = array.disk_lost(3);
  array.disk_back(2);
  EXPECT_FALSE(array.load(0).lost);
  EXPECT_TRUE(array.load(1).lost);
}

TEST(Array, ForgetsEveryCopyOfAPurgedVideoEvenOneBeingMade) {
  Array array(disks(3, Tracking::implicit_lru));
  for (int i = 0; i < 4; ++i) play(array, video(1, 0));
  const Copy unfinished = array.admit(kNow, video(1, 0)).make.value().copy;
  EXPECT_EQ(array.forget(1).size(), 2U);
  EXPECT_EQ(array.load(0).streams, 4);
  const Copy again = array.admit(kNow, video(1, 0)).make.value().copy;
  EXPECT_FALSE(array.copy_finished(unfinished));
  EXPECT_TRUE(array.copy_finished(again));
  EXPECT_THAT(array.copies_of(1), ElementsAre(again));
}

TEST(Array, KeepsItsBooksUnderRandomUse) {
  for (const auto tracking : {Tracking::none, Tracking::implicit_lfu, Tracking::explicit_rates}) {
    Array array(disks(4, tracking, 2));
    std::mt19937_64 random(5);
    std::vector<std::pair<Reservation, std::uint64_t>> streams;
    std::vector<Copy> copies;
    const auto remove = [&](const std::vector<Copy>& gone) {
      for (const Copy& copy : gone) EXPECT_EQ(std::erase(copies, copy), 1U);
    };
    for (int step = 0; step < 3000; ++step) {
      const std::uint64_t id = random() % 12 * (random() % 2);
      const auto home = id % 3 == 0 ? std::optional<Group>(id % 4) : std::nullopt;
      const auto [reservation, drop, make] = array.admit(Seconds(step), video(id, home));
      if (reservation) {
        ASSERT_EQ(array.load(array.group_of(*reservation).value()).loss, 0);
        streams.emplace_back(*reservation, id);
      }
      remove(drop);
      if (make) copies.push_back(make->copy);
      if (!copies.empty()) {
        ASSERT_TRUE(array.copy_finished(copies[random() % copies.size()]));
      }
      if (streams.size() > random() % 12) {
        std::swap(streams[random() % streams.size()], streams.back());
        array.release(streams.back().first);
        streams.pop_back();
      }
      if (step % 41 == 0) remove(array.forget(id));
      if (step % 97 == 0) remove(array.disk_lost(random() % 4));
      if (step % 13 == 0) array.disk_back(random() % 4);

      ASSERT_EQ(array.link_load().streams(), std::ssize(streams));
      for (Group group = 0; group < 4; ++group) {
        const GroupLoad load = array.load(group);
        const auto reads_here = [&](const auto& each) {
          return array.group_of(each.first) == group;
        };
        ASSERT_EQ(load.streams, std::ranges::count_if(streams, reads_here));
        ASSERT_EQ(load.copy_bytes, 10U * std::ranges::count(copies, group, &Copy::group));
        ASSERT_LE(load.copy_bytes, 20U);
        ASSERT_FALSE(load.lost && load.streams > 0);
      }
    }
  }
}

// With few disks and a flat popularity implicit tracking gains nothing: see docs/streams.md.
TEST(Array, HitsMostWithExplicitTrackingAndLeastWithNone) {
  constexpr std::size_t kDiskCount = 30;
  constexpr Seconds kLength{840};
  for (const std::uint64_t seed : {1, 2, 3}) {
    const sim::Demands demands = sim::synthetic_demands(10, seed);
    const auto sessions = sim::make_sessions(
        {.seed = seed,
         .sessions = 3000,
         .arrivals_per_second = sim::arrivals_to_fill(kDiskCount, {}, demands, kLength),
         .videos = 1000,
         .zipf = 1,
         .video_length = kLength,
         .varied_lengths = true});
    const auto replay = [&](Tracking tracking) {
      const ArrayOptions options{.disks = {kDiskCount, {{}, 1}}, .tracking = tracking};
      return sim::replay_sessions(sessions, demands, options, 1000);
    };
    const double none = replay(Tracking::none).hit_rate();
    const double tracked = replay(Tracking::explicit_rates).hit_rate();
    for (const auto tracking : {Tracking::implicit_lru, Tracking::implicit_lfu}) {
      const sim::ArrayTally implicit = replay(tracking);
      EXPECT_GT(tracked, implicit.hit_rate()) << "seed " << seed;
      EXPECT_GT(implicit.hit_rate(), none) << "seed " << seed;
    }
  }
}

TEST(Array, WithHomesHitsAsOftenWithFewerCopiesByTrackingExplicitly) {
  constexpr std::size_t kDiskCount = 10;
  const sim::Demands demands = sim::synthetic_demands(10, 1);
  const auto sessions = sim::make_sessions(
      {.sessions = 9000,
       .arrivals_per_second = sim::arrivals_to_fill(kDiskCount, {}, demands, Seconds(510)),
       .videos = 1000,
       .zipf = 1,
       .video_length = Seconds(840),
       .varied_lengths = true,
       .news = {.share = 0.5}});
  const auto room = static_cast<std::uint64_t>(sim::catalogue_bytes(sessions, demands) / 200);
  const auto replay = [&](Tracking tracking) {
    const ArrayOptions options{.disks = {kDiskCount, {{}, room}}, .tracking = tracking};
    return sim::replay_with_homes(sessions, demands, options, 3000);
  };
  const sim::ArrayTally implicit = replay(Tracking::implicit_lru);
  const sim::ArrayTally tracked = replay(Tracking::explicit_rates);
  EXPECT_GT(tracked.hit_rate(), replay(Tracking::none).hit_rate() + 0.1);
  EXPECT_GT(tracked.hit_rate(), implicit.hit_rate() - 0.005);
  EXPECT_LT(tracked.copies_from_disk, implicit.copies_from_disk * 0.8);
}

TEST(RequestRates, FollowABurstWithinMinutesAndASeldomRequestedVideoOverTheLongestAgeing) {
  RequestRates rates(Seconds(3600));
  rates.count(Seconds(0), 1);
  for (int second = 0; second < 900; ++second) rates.count(Seconds(second), 2);
  EXPECT_NEAR(rates.rate(2), 1, 0.05);
  rates.count(Seconds(899 + 225), 3);
  EXPECT_NEAR(rates.rate(2), std::exp(-1), 0.02);
  rates.count(Seconds(3600), 3);
  EXPECT_DOUBLE_EQ(rates.rate(1), std::exp(-1) / 3600);
  EXPECT_LT(rates.rate(2), rates.rate(1));
}

TEST(RequestRates, DoNotGrowWhenTheClockStepsBack) {
  RequestRates rates(Seconds(1));
  rates.count(kNow, 1);
  rates.count(Seconds(0), 2);
  EXPECT_EQ(rates.rate(1), 1);
  EXPECT_EQ(rates.rate(2), 1);
}

TEST(RequestRates, ShareOutPlacesAndGiveTheRestToTheMostRequested) {
  RequestRates rates(Seconds(3600));
  for (const std::uint64_t id : {1, 1, 1, 1, 1, 1, 2, 2, 2, 3}) rates.count(kNow, id);
  EXPECT_THAT(rates.targets(4), ElementsAre(std::pair(1U, 3U), std::pair(2U, 1U)));
}

TEST(RequestRates, ForgetTheLeastRequestedOfTooManyVideos) {
  RequestRates rates(Seconds(3600));
  rates.count(Seconds(0), 0);
  for (std::uint64_t id = 0; id <= RequestRates::kMostVideos; ++id) {
    rates.count(Seconds(static_cast<double>(id) / 100), id);
  }
  EXPECT_GT(rates.rate(0), 0);
  EXPECT_EQ(rates.rate(1), 0);
  EXPECT_GT(rates.rate(RequestRates::kMostVideos), 0);
}

}  // namespace
}  // namespace tessera::policy::streams
