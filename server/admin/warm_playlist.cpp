#include "server/admin/warm_playlist.hpp"

#include <fmt/format.h>

#include <set>

#include "server/routing/routes.hpp"
#include "server/video/playlists.hpp"

namespace tessera::server::admin {
namespace {

namespace media = policy::media;

/// A file, or its bytes up to `end`.
struct Need {
  std::string_view uri;
  std::optional<std::uint64_t> end;
};

/// Room for the index that comes before the media of a file whose segments are not listed.
constexpr std::uint64_t kIndexAllowance = config::MiB;

/// What a player fetches for `playlist`, or for its `first` part.
std::vector<Need> needs_of(const media::Playlist& playlist, std::optional<policy::Seconds> first) {
  std::vector<Need> needs;
  const auto add = [&](const media::Segment& segment) {
    if (needs.empty() || needs.back().uri != segment.uri) needs.push_back({segment.uri});
    needs.back().end = first && segment.range
                           ? std::optional(segment.range->offset + segment.range->length)
                           : std::nullopt;
  };
  std::ranges::for_each(playlist.initialisations, add);
  policy::Seconds start{};
  for (const media::Segment& segment : playlist.segments) {
    if (first && start >= *first) break;
    if (!segment.is_gap) add(segment);
    start += segment.duration;
  }
  const bool is_one_file = playlist.segments.size() == 1 && !playlist.segments[0].range;
  if (first && is_one_file && start > *first && playlist.rate > 0) {
    needs.back().end = kIndexAllowance + static_cast<std::uint64_t>(playlist.rate * first->count());
  }
  return needs;
}

class Walk {
 public:
  Walk(Proxy& proxy, const config::Settings& settings, std::optional<policy::Seconds> first)
      : proxy_(proxy), videos_(proxy.services().videos), settings_(settings), first_(first) {}

  /// Nothing unless `exchange` turns out to be a playlist.
  Task<std::optional<tl::expected<media::Presentation, std::string>>> warm_and_read(
      WarmingExchange& exchange) {
    const auto resource = locate(settings_, exchange.request().host, exchange.request().target);
    exchange.keep_body_if([this, key = resource ? resource->key : ""](HeaderView response) {
      return is_playlist(videos_, key, response);
    });
    co_await proxy_.warm(exchange);
    const auto text = exchange.body();
    if (!text) co_return std::nullopt;
    const auto read = [&] { return media::read_presentation(*text); };
    co_return co_await run_on(videos_.parser, read);
  }

  Task<> warm_variants(const Request& master, const std::vector<media::Variant>& variants) {
    for (const media::Variant& variant : variants) {
      auto request = request_for(master, {variant.uri});
      if (!request) continue;
      WarmingExchange exchange(std::move(*request));
      const auto read = co_await warm_and_read(exchange);
      // A playlist that may not be stored still leads to segments that may.
      note(exchange, !read ? exchange.error() : *read ? "" : "it cannot be read: " + read->error());
      if (read && *read) co_await warm_renditions(exchange.request(), (*read)->renditions);
    }
  }

  Task<> warm_renditions(const Request& playlist, const std::vector<media::Playlist>& renditions) {
    // The Periods of a manifest follow each other, and each has its own renditions.
    for (const media::Playlist& rendition : renditions) {
      const auto left = first_ ? std::optional(*first_ - rendition.start) : std::nullopt;
      if (left && left->count() <= 0) continue;
      const std::vector<Need> needs = needs_of(rendition, left);
      for (const Need& need : needs) {
        auto request = request_for(playlist, need);
        if (!request) continue;
        WarmingExchange exchange(std::move(*request));
        co_await proxy_.warm(exchange);
        note(exchange, exchange.error());
      }
    }
  }

  [[nodiscard]] const NamedWarming& totals() const { return totals_; }

 private:
  /// Nothing for what is elsewhere, or has been asked for already.
  std::optional<Request> request_for(const Request& playlist, const Need& need) {
    auto address = address_of(settings_, playlist, need.uri);
    if (!address) ++totals_.skipped;
    if (!address || !asked_.insert(storage::hash(address->key, need.end.value_or(0))).second)
      return std::nullopt;
    Request request{.method = "GET",
                    .target = std::move(address->target),
                    .host = playlist.host,
                    .over_tls = playlist.over_tls};
    if (need.end) request.headers.add("Range", fmt::format("bytes=0-{}", *need.end - 1));
    return request;
  }

  void note(const WarmingExchange& exchange, const std::string& error) {
    totals_.bytes += exchange.bytes();
    ++(error.empty() ? totals_.warmed : totals_.failed);
    if (!error.empty() && totals_.error.empty())
      totals_.error = exchange.request().target + ": " + error;
  }

  Proxy& proxy_;
  Videos& videos_;
  const config::Settings& settings_;
  const std::optional<policy::Seconds> first_;
  std::set<std::uint64_t> asked_;
  NamedWarming totals_;
};

}  // namespace

Task<std::optional<NamedWarming>> warm_with_named(Proxy& proxy, const config::Settings& settings,
                                                  WarmingExchange& exchange,
                                                  std::optional<policy::Seconds> first) {
  Walk walk(proxy, settings, first);
  const auto read = co_await walk.warm_and_read(exchange);
  if (!read) co_return std::nullopt;
  if (!*read) co_return NamedWarming{.error = "the playlist cannot be read: " + read->error()};
  co_await walk.warm_variants(exchange.request(), (*read)->variants);
  co_await walk.warm_renditions(exchange.request(), (*read)->renditions);
  co_return walk.totals();
}

}  // namespace tessera::server::admin
