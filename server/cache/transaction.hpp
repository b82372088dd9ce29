#pragma once

#include <memory>

#include "server/cache/cache.hpp"
#include "server/cache/step.hpp"
#include "server/routing/generation.hpp"
#include "server/routing/routes.hpp"
#include "server/telemetry/report.hpp"

namespace tessera::server {

/// A viewer's way through a video, as far as reading it is concerned.
class Playback {
 public:
  virtual ~Playback() = default;
  virtual void reach(policy::PlayPosition position) = 0;
  /// The disks that the stream was admitted to.
  [[nodiscard]] virtual std::optional<std::size_t> disk_group() const = 0;
};

/// What Cache-Status says of a request that went to the origin (RFC 9211).
struct Forwarding {
  enum class Cause : std::uint8_t { bypass, method, uri_miss, vary_miss, stale, partial };

  Cause cause = Cause::bypass;
  bool stored = false;
  bool collapsed = false;
};

/// One request on its way through the steps.
struct Transaction {
  Cache& cache;
  const GenerationPtr generation;
  const Request& request;
  Resource resource;
  Report report;
  Forwarding forwarding;
  bool warming = false;
  bool varies_by_coding = false;
  /// For what a playlist lists, if the origin states no lifetime.
  std::optional<storage::Duration> longest_assumed;
  Exchange* exchange = nullptr;        ///< Of a client's request.
  std::unique_ptr<Playback> playback;  ///< Of a viewer's request.

  [[nodiscard]] storage::Store& store() const { return cache.store; }
  [[nodiscard]] const config::Route& route() const { return *resource.route; }
  [[nodiscard]] const config::Settings& settings() const { return generation->settings; }
  [[nodiscard]] const config::Limits& limits() const { return settings().limits; }
  [[nodiscard]] Upstream upstream() const { return {settings_of(generation), route()}; }
  [[nodiscard]] bool is_head() const { return request.method == "HEAD"; }

  /// Whether the object is wanted as the source of an image, and not for the client. Redirects to a
  /// source are followed.
  [[nodiscard]] bool wants_source() const { return !resource.image_parameters.empty(); }
  [[nodiscard]] bool follows_redirects() const {
    return wants_source() || route().follow_redirects;
  }
  /// Whether the origin need be sent only a HEAD. A URL that it redirects to may be signed for GET.
  [[nodiscard]] bool wants_only_header() const { return is_head() && !follows_redirects(); }

  /// The client, as the policies know it.
  [[nodiscard]] std::uint64_t client() const;
  /// The client and its program, since many viewers may share an address.
  [[nodiscard]] std::uint64_t viewer() const;

  [[nodiscard]] Headers forwarded_headers() const;
  /// A GET of the whole resource, as the cache asks for it.
  [[nodiscard]] OriginRequest origin_request() const;

  /// Makes the interim responses to `asked` go to the client, if there is one.
  void pass_interims(OriginRequest& asked) const;

  /// Notes that a stored part was used.
  void count_hit(const storage::Object& object, storage::PartId part, std::uint64_t bytes) const;
  /// Notes that the request shares another's fetch or fill.
  void count_collapsed();
};

/// Hands the calling thread's hits to the policies.
void flush_hits(storage::Store& store);

/// A GET that Tessera makes for itself after a client's request, and that may outlast it.
struct BackgroundRequest {
  explicit BackgroundRequest(const Transaction& client);
  BackgroundRequest(const BackgroundRequest&) = delete;

  Request request;
  Transaction transaction;
};

/// The bytes that a request needs of an object.
struct Want {
  std::vector<RangeSpec> ranges;   ///< Empty for all of it.
  std::uint64_t least_length = 0;  ///< Of an object that has every byte that the client named.
};

}  // namespace tessera::server
