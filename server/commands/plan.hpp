#pragma once

#include "policy/placement/cost_table.hpp"
#include "server/commands/offline.hpp"
#include "server/placement/classifier.hpp"

namespace tessera::server::commands {

/// The options by which `plan` and `simulate --train` say how images are served.
class ImageModel {
 public:
  void add_options(CLI::App& command);

  /// They refer to this object.
  [[nodiscard]] Classifier::Rules rules();
  [[nodiscard]] policy::CostTable costs() const;

 private:
  std::string config_file_;
  std::string costs_file_;
  std::string origin_holds_;
  std::optional<double> parent_ratio_;
  std::optional<config::Settings> settings_;
};

}  // namespace tessera::server::commands
