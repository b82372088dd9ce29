#include <iostream>

#include "server/commands/offline.hpp"
#include "server/placement/calibration.hpp"

namespace tessera::server::commands {
namespace {

struct CalibrateOptions {
  std::vector<std::string> photos;
  std::string disk;
  std::string origin;
  std::string output;
};

void calibrate(const CalibrateOptions& options) {
  check_output(options.output, options.photos);
  policy::CostTable costs;
  if (options.origin.empty()) {
    std::cerr << "no --origin: its costs are the defaults\n";
  } else {
    costs.origin = or_usage_error(measure_origin(options.origin));
  }
  if (options.disk.empty()) {
    std::cerr << "no --disk: its costs are the defaults, those of a spinning disk\n";
  } else {
    costs.disk = or_usage_error(measure_disk(options.disk));
  }
  costs.resizes = or_usage_error(measure_resizes(options.photos, progress_meter()));
  if (options.output.empty()) {
    std::cout << costs.text();
  } else {
    write_output(options.output, costs.text());
  }
}

}  // namespace

void add_calibrate_command(CLI::App& app) {
  const auto options = std::make_shared<CalibrateOptions>();
  CLI::App& command = *app.add_subcommand("calibrate", "Measure the costs that plans weigh");
  command.add_option("photo", options->photos, "Typical originals; by default a drawn one")
      ->check(CLI::ExistingFile);
  command.add_option("--disk,--cache-dir", options->disk, "A folder on the cache's disk")
      ->check(CLI::ExistingDirectory);
  command.add_option("--origin", options->origin, "A large file on the origin")->type_name("URL");
  command.add_option("-o,--output", options->output, "Where to write; by default standard output")
      ->type_name("FILE");
  command.callback([options] { calibrate(*options); });
}

}  // namespace tessera::server::commands
