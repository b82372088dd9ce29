#pragma once

#include <CLI/CLI.hpp>

#include "config/units.hpp"
#include "policy/base/progress.hpp"
#include "policy/logs/entry.hpp"
#include "policy/report/results.hpp"
#include "server/commands/command.hpp"

// What the commands that work without a daemon share.
namespace tessera::server::commands {

/// Adds an option such as `--capacity 1GiB`.
CLI::Option* add_size(CLI::App& command, const std::string& flag, std::uint64_t& bytes,
                      const std::string& help);

/// Adds an option such as `--train 2d`.
CLI::Option* add_duration(CLI::App& command, const std::string& flag, policy::Seconds& duration,
                          const std::string& help);

/// Accepts a finite number from `least` to `most`.
CLI::Validator between(double least, double most);

/// Tells standard error of the lines that were skipped, if any.
void complain(const policy::Scan& scan);

/// Shows on standard error how far a run is, once it has taken a few seconds.
[[nodiscard]] policy::Progress progress_meter();

/// The rows go to standard output, as a table unless asked otherwise, and the notes to standard
/// error.
void print(const policy::Results& results, bool json, bool csv);

/// Replaces the file at `path` whole, or leaves it as it was.
void write_output(const std::string& path, std::string_view text);

/// Refuses to overwrite one of `inputs`, which would lose it.
void check_output(const std::string& path, const std::vector<std::string>& inputs);

}  // namespace tessera::server::commands
