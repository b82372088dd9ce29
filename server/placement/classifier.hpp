#pragma once

#include <boost/unordered/unordered_flat_map.hpp>

#include "policy/logs/entry.hpp"
#include "policy/placement/library.hpp"
#include "resize/transform.hpp"
#include "server/routing/routes.hpp"

namespace tessera::server {

/// A request that reaches an object which a log or a plan names.
struct Located {
  std::string host;
  std::string target;
  Resource resource;
};

/// `name` is a URL, a path, or a host and a path; `query` is added to it. A path alone may belong
/// to any host. Nothing unless a route serves it.
[[nodiscard]] std::optional<Located> locate_named(const config::Settings& settings,
                                                  std::string_view name, std::string_view query);

/// Reads the entries of logs as requests for sizes of images, by the daemon's own rules.
class Classifier {
 public:
  struct Rules {
    /// Null: the defaults, for every object. It must outlive the classifier.
    const config::Settings* settings = nullptr;
    /// Unset: it does for a trace's widths, and for the named sizes of a route with renditions.
    std::optional<bool> origin_holds_sizes;
    std::optional<double> parent_ratio;  ///< Unset: each route's.
  };

  explicit Classifier(Rules rules);

  /// Nothing for what the daemon would not store, or does not serve.
  [[nodiscard]] std::optional<policy::ImageRequest> operator()(const policy::LogEntry& entry);

  [[nodiscard]] const policy::Library& library() const { return library_; }
  /// For each family of the library, which is a route.
  [[nodiscard]] std::vector<double> parent_ratios() const;

 private:
  struct ImageRung {
    policy::ImageId image = 0;
    policy::RungId rung = 0;
  };

  [[nodiscard]] const config::Settings& settings() const {
    return rules_.settings != nullptr ? *rules_.settings : defaults_;
  }
  std::optional<ImageRung> classify(const policy::LogEntry& entry);
  std::optional<policy::RungId> add_rung(std::uint32_t family, const resize::Parameters& parameters,
                                         const policy::LogEntry& entry, bool named);
  void add_named_sizes(std::uint32_t family);

  Rules rules_;
  config::Settings defaults_;
  policy::Library library_;
  std::vector<bool> has_named_sizes_;
  /// By the hash of what an entry names, so that each URL is taken apart once.
  boost::unordered_flat_map<std::uint64_t, std::optional<ImageRung>> known_;
};

}  // namespace tessera::server
