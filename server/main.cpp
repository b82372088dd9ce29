#include <CLI/CLI.hpp>
#include <iostream>
#include <string_view>

#include "resize/pool.hpp"
#include "server/commands/command.hpp"

namespace {

namespace commands = tessera::server::commands;

constexpr int kFailure = 1;
constexpr int kBadUsage = 2;

int fail(int status, std::string_view message) {
  std::cerr << "tessera: " << message << '\n';
  return status;
}

int run_command(int argc, char** argv) {
  CLI::App app("An HTTP edge cache for images and video.", "tessera");
  app.set_version_flag("--version", "tessera " TESSERA_VERSION);
  app.require_subcommand(0, 1);
  commands::add_daemon_commands(app);
  commands::add_admin_commands(app);
  commands::add_plan_command(app);
  commands::add_calibrate_command(app);
  commands::add_simulate_command(app);
  commands::add_gen_trace_command(app);
  commands::add_streams_command(app);
  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : kBadUsage;
  }
  if (app.get_subcommands().empty()) {
    std::cerr << app.help();
    return kBadUsage;
  }
  return std::cout.flush() ? 0 : fail(kFailure, "cannot write to standard output");
}

}  // namespace

int main(int argc, char** argv) {
  try {
    const bool is_worker = argc == 2 && std::string_view(argv[1]) == "resize-worker";
    return is_worker ? tessera::resize::run_worker() : run_command(argc, argv);
  } catch (const commands::UsageError& error) {
    return fail(kBadUsage, error.what());
  } catch (const std::exception& error) {
    return fail(kFailure, error.what());
  }
}
