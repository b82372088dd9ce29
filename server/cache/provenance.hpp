#pragma once

#include "config/settings.hpp"
#include "storage/store.hpp"

namespace tessera::server {

/// Tells whether a stored object is the one that its route would fetch now. Thread-safe.
///
/// A record names its origin and, on a second line, its route's `selectors`. The first release
/// wrote no second line. Such records count as fetched by the routes that a later release first ran
/// with, which the store keeps for that purpose.
class Provenance {
 public:
  Provenance(storage::Store& store, const config::Settings& settings);

  /// For `Record::origin`.
  [[nodiscard]] static std::string of(const config::Route& route);

  [[nodiscard]] bool matches(const config::Route& route, const storage::Record& record) const;

 private:
  struct FirstRoute {
    std::string key_prefix;
    std::string selectors;
  };

  std::vector<FirstRoute> first_routes_;  ///< The longest prefix first.
};

}  // namespace tessera::server
