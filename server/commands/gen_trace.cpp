#include <iostream>

#include "policy/sim/generate.hpp"
#include "server/commands/offline.hpp"

namespace tessera::server::commands {
namespace {

using std::chrono::days;

using Generator =
    std::function<void(const policy::sim::GeneratorOptions&, const policy::sim::LineSink&)>;

CLI::App& add_workload(CLI::App& command, const std::string& name, const std::string& help,
                       const policy::sim::GeneratorOptions& defaults, Generator generate) {
  const auto recipe = std::make_shared<policy::sim::GeneratorOptions>(defaults);
  CLI::App& kind = *command.add_subcommand(name, help);
  kind.option_defaults()->always_capture_default();
  kind.add_option("--seed", recipe->seed, "The same seed gives the same trace");
  if (defaults.requests > 0) {
    kind.add_option("--requests", recipe->requests, "Lines to print")->check(between(1, 1e10));
  }
  kind.add_option("--objects", recipe->objects, "To choose from")->check(between(1, 1e8));
  kind.add_option("--clients", recipe->clients, "Who make the requests")->check(between(1, 1e6));
  kind.add_option("--zipf", recipe->zipf, "The skew of popularity")->check(between(0, 4));
  add_duration(kind, "--duration", recipe->duration, "The time that the trace covers")
      ->default_str(
          config::format_duration(std::chrono::ceil<config::Duration>(defaults.duration)));
  kind.callback([recipe, generate = std::move(generate)] {
    if (recipe->duration < std::chrono::seconds(1)) throw UsageError("--duration: 1s or more");
    generate(*recipe, [](std::string_view line) {
      if (!(std::cout << line)) throw std::runtime_error("cannot write to standard output");
    });
  });
  return kind;
}

void add_sessions(CLI::App& command) {
  const auto viewing = std::make_shared<policy::sim::Viewing>();
  const auto generate = [viewing](const policy::sim::GeneratorOptions& recipe,
                                  const policy::sim::LineSink& write) {
    const policy::Seconds least = std::chrono::seconds(1);
    if (viewing->video_length < least || viewing->video_length * recipe.clients > days(5000)) {
      throw UsageError("--video-length: 1s or more, and at most 5000d for all clients together");
    }
    if (viewing->between_seeks.count() > 0 && viewing->between_seeks < 8 * least) {
      throw UsageError("--between-seeks: 8s or more");
    }
    generate_sessions(recipe, *viewing, write);
  };
  CLI::App& kind = add_workload(command, "sessions", "Viewers who play videos chunk by chunk",
                                {1, 0, 100, 2000, std::chrono::hours(6), 0.729}, generate);
  add_duration(kind, "--video-length", viewing->video_length, "Of each video")->default_str("30m");
  add_duration(kind, "--between-seeks", viewing->between_seeks, "Median; by default no seeks");
  kind.add_flag("--early-leavers", viewing->early_leavers, "Viewers stay a quarter, on average");
}

}  // namespace

void add_gen_trace_command(CLI::App& app) {
  CLI::App& command = *app.add_subcommand("gen-trace", "Print a seeded synthetic trace");
  command.require_subcommand(1);
  add_workload(command, "video", "Ranges of videos that come out and fade",
               {1, 100'000, 30'000, 20'000, days(30), 0.8}, policy::sim::generate_video);
  add_workload(command, "images", "Photos in eleven widths",
               {1, 300'000, 200'000, 20'000, days(3), 0.8}, policy::sim::generate_images);
  add_workload(command, "archive", "Scenes of an archive, with bulk orders",
               {1, 100'000, 60'000, 5'000, days(730), 0.7}, policy::sim::generate_archive);
  add_sessions(command);
}

}  // namespace tessera::server::commands
