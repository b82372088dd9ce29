#pragma once

#include <variant>

#include "server/cache/fill.hpp"

// How a step of a request ends: with what the next step needs, or in a detour.
namespace tessera::server {

/// Relay the origin's response, and store nothing.
struct Pass {
  Reason reason = Reason::none;
  std::optional<OriginResponse> response;  ///< None if the origin is still to be asked.
};

/// Send the client to another server.
struct Redirect {
  std::string location;
};

/// Look the object up again, since what the store has for it has changed.
struct Restart {};

using Detour = std::variant<Pass, Redirect, Restart, Failure>;

template <class T = void>
using Step = tl::expected<T, Detour>;

[[nodiscard]] inline tl::unexpected<Detour> detour(Detour way) {
  const auto* failure = std::get_if<Failure>(&way);
  const auto kind = failure ? failure->kind : Failure::Kind::lasting;
  if (kind == Failure::Kind::version_changed) way = Restart();
  if (kind == Failure::Kind::bad_token) way = Pass{Reason::forwarded_query};
  return tl::unexpected(std::move(way));
}

/// The detour of a `Step`, or the failure of a `Result`, for the caller to end in as well.
template <class T, class Way>
[[nodiscard]] tl::unexpected<Detour> detour_of(tl::expected<T, Way>& ended) {
  return detour(std::move(ended.error()));
}

/// Null unless `step` ended in a detour of this kind.
template <class Way, class T>
[[nodiscard]] Way* detour_as(Step<T>& step) {
  return step ? nullptr : std::get_if<Way>(&step.error());
}

/// A version that can answer a request.
struct Found {
  storage::ObjectPtr object;
  Fill::Lease fill;                   ///< If this request began the version.
  std::optional<storage::Keep> keep;  ///< If the policy has been asked.
};

}  // namespace tessera::server
