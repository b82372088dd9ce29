#include <fmt/core.h>

#include <iostream>
#include <map>

#include "policy/trace/generate.hpp"
#include "server/commands/offline.hpp"

namespace tessera::server::commands {
namespace {

using std::chrono::days;

struct Workload {
  void (*generate)(const policy::Recipe&, const policy::LineSink&);
  policy::Recipe defaults;
};

const std::map<std::string, Workload> kWorkloads{
    {"video", {policy::generate_video, {1, 100'000, 30'000, 20'000, days(30), 0.8}}},
    {"images", {policy::generate_images, {1, 300'000, 200'000, 20'000, days(3), 0.8}}},
    {"archive", {policy::generate_archive, {1, 100'000, 60'000, 5'000, days(730), 0.7}}},
};

}  // namespace

void add_gen_trace_command(CLI::App& app) {
  CLI::App& command = *app.add_subcommand("gen-trace", "Print a seeded synthetic trace");
  command.require_subcommand(1);
  for (const auto& [name, workload] : kWorkloads) {
    const auto recipe = std::make_shared<policy::Recipe>(workload.defaults);
    CLI::App& kind = *command.add_subcommand(name, "A workload of " + name);
    kind.option_defaults()->always_capture_default();
    kind.add_option("--seed", recipe->seed, "The same seed gives the same trace");
    kind.add_option("--requests", recipe->requests, "Lines to print")->check(between(1, 1e10));
    kind.add_option("--objects", recipe->objects, "To choose from")->check(between(1, 1e8));
    kind.add_option("--clients", recipe->clients, "To choose from")->check(between(1, 1e10));
    kind.add_option("--zipf", recipe->zipf, "The skew of popularity")->check(between(0, 4));
    add_duration(kind, "--duration", recipe->duration, "The time that the trace covers")
        ->default_str(fmt::format("{}d", recipe->duration / days(1)));
    kind.callback([recipe, generate = workload.generate] {
      if (recipe->duration < std::chrono::seconds(1)) throw UsageError("--duration: 1s or more");
      generate(*recipe, [](std::string_view line) {
        if (!(std::cout << line)) throw std::runtime_error("cannot write to standard output");
      });
    });
  }
}

}  // namespace tessera::server::commands
