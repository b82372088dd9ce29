#pragma once

#include "policy/placement/plan.hpp"
#include "server/placement/classifier.hpp"
#include "storage/store.hpp"

namespace tessera::server {

/// An entry of a plan, as the store and the proxy know it.
struct Pin {
  std::string key;
  Request request;  ///< The request that fetches the object.
  bool in_memory = false;
  std::uint64_t bytes = 0;
  std::optional<resize::Transform> transform;
  storage::PartId first = 0;
  storage::PartId last = 0;
};

/// Leaves out the entries that no route serves.
[[nodiscard]] std::vector<Pin> pins_of(const policy::Plan& plan, const config::Settings& settings);

/// What memory pins is pinned on disk too, so that it outlasts a restart.
[[nodiscard]] storage::Pins parts_of(const std::vector<Pin>& pins, double share);

/// Whether `object`, which may be null, holds all of `pin` in the tier that it is meant for.
[[nodiscard]] bool is_in_place(const Pin& pin, const storage::ObjectPtr& object);

/// Whether `object` holds the pin's variant as made from a parent, and so of no use as one.
[[nodiscard]] bool is_second_hand(const Pin& pin, const storage::ObjectPtr& object);

}  // namespace tessera::server
