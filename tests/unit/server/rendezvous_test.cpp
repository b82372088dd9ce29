#include "server/base/rendezvous.hpp"

#include <gtest/gtest.h>

#include <array>

#include "server/routing/redirects.hpp"

namespace tessera::server {
namespace {

/// The servers for the keys "/0" to "/7", by rising XXH3 of the name, seeded with XXH3 of the key.
constexpr std::array<std::string_view, 8> kRisingScores{"cdab", "cabd", "badc", "acdb",
                                                        "abdc", "dbca", "acdb", "badc"};

std::vector<config::Origin> servers() {
  return {{.name = "http://a"}, {.name = "http://b"}, {.name = "http://c"}, {.name = "http://d"}};
}

std::string order_of(const std::string& key, ScoreOrder order) {
  const auto all = servers();
  std::vector<const config::Origin*> ranked{&all[0], &all[1], &all[2], &all[3]};
  sort_by_rendezvous(ranked, key, order);
  std::string letters;
  for (const config::Origin* server : ranked) letters += server->name.back();
  return letters;
}

TEST(Rendezvous, KeepsEveryKeyInItsPlaceInBothOrders) {
  for (std::size_t i = 0; i < kRisingScores.size(); ++i) {
    const std::string key = "/" + std::to_string(i);
    const std::string_view rising = kRisingScores[i];
    EXPECT_EQ(order_of(key, ScoreOrder::lowest_first), rising);
    EXPECT_EQ(order_of(key, ScoreOrder::highest_first),
              std::string(rising.rbegin(), rising.rend()));
  }
}

TEST(Rendezvous, RedirectsToTheHealthyTargetThatScoresHighest) {
  const config::Redirect settings{.to = servers()};
  for (std::size_t i = 0; i < kRisingScores.size(); ++i) {
    Redirects redirects(settings);
    for (const char letter : kRisingScores[i]) {
      const config::Origin& target = settings.to.at(letter - 'a');
      redirects.set_healthy(target, true);
      const auto location = redirects.location({}, "/" + std::to_string(i), "/v");
      EXPECT_TRUE(location.value().starts_with(target.name + "/v?")) << *location;
    }
  }
}

}  // namespace
}  // namespace tessera::server
