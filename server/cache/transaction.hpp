#pragma once

#include <memory>
#include <variant>

#include "server/base/token_bucket.hpp"
#include "server/cache/fill.hpp"
#include "server/base/flights.hpp"
#include "server/base/memo.hpp"
#include "server/images/images.hpp"
#include "server/routing/routes.hpp"
#include "server/telemetry/report.hpp"
#include "server/video/videos.hpp"

namespace tessera::server {

struct Reservation;

/// What all requests share.
struct Shared {
  explicit Shared(const Services& all) : services(all), fills(all) {}

  const Services services;
  Fills fills;
  /// Origin requests whose header is awaited. Their object stays alive for the followers.
  Flights<Result<storage::ObjectPtr>> fetches;
  /// Keys whose last answer could not be stored, and so are not worth waiting on.
  Memo<bool> uncacheable{std::chrono::seconds(30)};
  /// By key: how many more times the origin may be asked in vain whether a file has grown.
  Memo<TokenBucket> growth_checks{std::chrono::minutes(1)};
  /// By key: when a playlist last said that the file is whole.
  Memo<storage::RequestTime> completed_at{std::chrono::minutes(1)};
  std::mutex directories;  ///< Held while a Vary directory is changed.
  SharedImages images;
  SharedVideos videos;
};

/// One request on its way through the steps.
struct Transaction {
  Shared& shared;
  const GenerationPtr generation;
  const Request& request;
  Resource resource;
  Report report;
  bool warming = false;

  std::optional<std::uint64_t> playing;  ///< The block that a viewer has reached.
  std::shared_ptr<const Reservation> reservation;  ///< If its stream needed admitting.

  // For Cache-Status.
  std::string_view forward_reason;
  bool stored = false;
  bool collapsed = false;

  [[nodiscard]] storage::Store& store() const { return shared.services.store; }
  [[nodiscard]] const config::Route& route() const { return *resource.route; }
  [[nodiscard]] const config::Settings& settings() const { return generation->settings; }
  [[nodiscard]] const config::Limits& limits() const { return settings().limits; }
  [[nodiscard]] Upstream upstream() const { return {settings_of(generation), route()}; }
  [[nodiscard]] bool is_head() const { return request.method == "HEAD"; }
  /// An image's source is wherever the origin sends us. Other redirects are the client's to follow.
  [[nodiscard]] bool follows_redirects() const { return !resource.image_parameters.empty(); }

  /// The client, as the policies know it.
  [[nodiscard]] std::uint64_t client() const;
  /// The client and its program, since many viewers may share an address.
  [[nodiscard]] std::uint64_t viewer() const;

  /// A GET of the whole resource, as the cache asks for it.
  [[nodiscard]] OriginRequest origin_request() const;

  /// Notes that a stored part was used.
  void count_hit(const storage::Object& object, storage::PartId part, std::uint64_t bytes) const;
};

/// Hands the calling thread's hits to the policies.
void flush_hits(storage::Store& store);

/// What a request needs of an object.
struct Want {
  std::vector<RangeSpec> ranges;   ///< Empty for all of it.
  bool for_transform = false;      ///< The bytes are for the resizer, not for the client.
  std::uint64_t least_length = 0;  ///< Of an object that has every byte that the client named.
};

// The answers that a lookup can give.

struct Found {
  storage::ObjectPtr object;
  Fill::Lease fill;                   ///< If this request began the version.
  std::optional<storage::Keep> keep;  ///< If the policy has been asked.
};

/// To be relayed and not stored: the origin's answer, or none if it is still to be asked.
struct Uncached {
  std::optional<OriginResponse> response;
};

struct Redirected {
  std::string location;
};

using Answer = std::variant<Found, Uncached, Redirected>;

}  // namespace tessera::server
