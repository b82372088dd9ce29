#pragma once

#include <boost/json/object.hpp>
#include <string>
#include <vector>

#include "config/settings.hpp"

namespace tessera::server {

/// The admin listeners of one or more daemons, as a command calls them.
class Cluster {
 public:
  struct Node {
    config::Origin admin;
    boost::json::object answer;  ///< To the last order.
    std::string error;           ///< Once this is set, the node is asked no more.
    unsigned status = 0;         ///< Of the last reply.

    [[nodiscard]] bool failed() const { return !error.empty(); }
  };

  /// A plain HTTP listener whose name has several addresses stands for a node at each.
  Cluster(const std::vector<config::Origin>& listeners, std::string token,
          config::Duration patience);

  /// Asks all nodes at once, and waits for them. An answer must have the member `expected`.
  void post(std::string_view path, const boost::json::object& order, const char* expected);

  [[nodiscard]] const std::vector<Node>& nodes() const { return nodes_; }
  [[nodiscard]] std::size_t failures() const;

 private:
  void ask(Node& node, std::string_view path, std::string_view order, const char* expected) const;

  std::vector<Node> nodes_;
  std::string token_;
  config::Duration patience_;
};

}  // namespace tessera::server
