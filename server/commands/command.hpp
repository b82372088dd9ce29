#pragma once

#include <stdexcept>
#include <string>
#include <tl/expected.hpp>
#include <utility>

namespace CLI {
class App;
}

namespace tessera::server::commands {

/// Bad usage, configuration or input: `main` prints it and exits with 2. Any other exception
/// exits with 1.
class UsageError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

/// The value of `result`, whose error is the user's.
template <class T>
T or_usage_error(tl::expected<T, std::string> result) {
  if (!result) throw UsageError(result.error());
  return *std::move(result);
}

/// The value of `result`, whose error is the user's and is reported under the name of `flag`.
template <class T>
T or_usage_error(const std::string& flag, tl::expected<T, std::string> result) {
  if (!result) throw UsageError(flag + ": " + result.error());
  return *std::move(result);
}

// Each adds subcommands, whose callbacks do the work.
void add_daemon_commands(CLI::App& app);  ///< serve, check-config, sign
void add_admin_commands(CLI::App& app);   ///< purge, warm
void add_plan_command(CLI::App& app);
void add_calibrate_command(CLI::App& app);
void add_simulate_command(CLI::App& app);
void add_gen_trace_command(CLI::App& app);
void add_streams_command(CLI::App& app);

}  // namespace tessera::server::commands
