#include "server/commands/plan.hpp"

#include <iostream>

#include "config/load.hpp"
#include "server/placement/planning.hpp"

namespace tessera::server::commands {
namespace {

struct PlanOptions {
  std::vector<std::string> logs;
  std::string heuristic = "lgpb-fa";
  std::uint64_t capacity = 0;
  std::uint64_t memory = 0;
  bool memory_given = false;
  std::string output;
  bool json = false;
  ImageModel model;
};

void plan(PlanOptions& options) {
  check_output(options.output, options.logs);
  if (options.memory > options.capacity) throw UsageError("--memory is more than --capacity");
  const Planned planned = or_usage_error(plan_from_logs(
      {.logs = options.logs,
       .rules = options.model.rules(),
       .costs = options.model.costs(),
       .heuristic = options.heuristic,
       .budget = options.memory_given
                     ? policy::Budget{options.memory, options.capacity - options.memory}
                     : policy::Budget::of(options.capacity)}));
  complain(planned.scan);
  if (!options.output.empty()) write_output(options.output, planned.plan.text());
  const policy::Row summary = summary_of(planned);
  std::cout << (options.json ? to_json(summary) + '\n' : policy::to_table({summary}));
}

}  // namespace

void ImageModel::add_options(CLI::App& command) {
  command.add_option("-c,--config", config_file_, "Follow the routes of this configuration")
      ->type_name("FILE");
  command.add_option("--costs,--resize-costs", costs_file_, "As tessera calibrate writes them")
      ->type_name("FILE");
  command.add_option("--min-parent-ratio", parent_ratio_, "How much wider a parent must be")
      ->check(between(1, 100));
  command.add_option("--origin-holds", origin_holds_, "Every size, or only originals")
      ->check(CLI::IsMember({"sizes", "originals"}));
}

Classifier::Rules ImageModel::rules() {
  Classifier::Rules rules{.parent_ratio = parent_ratio_};
  if (!origin_holds_.empty()) rules.origin_holds_sizes = origin_holds_ == "sizes";
  if (!config_file_.empty()) {
    rules.settings = &settings_.emplace(or_usage_error(config::load({config_file_})));
  }
  return rules;
}

policy::CostTable ImageModel::costs() const {
  if (costs_file_.empty()) return {};
  return or_usage_error(policy::CostTable::read(costs_file_));
}

void add_plan_command(CLI::App& app) {
  const auto options = std::make_shared<PlanOptions>();
  CLI::App& command = *app.add_subcommand("plan", "Choose from logs what to pin");
  command.add_option("log", options->logs, "Logs, traces or counts; - is standard input")
      ->required();
  command.add_option("--policy", options->heuristic, "The heuristic")
      ->check(CLI::IsMember(
          std::vector<std::string>(policy::kHeuristicNames.begin(), policy::kHeuristicNames.end())))
      ->capture_default_str();
  add_size(command, "--capacity", options->capacity, "What the plan may fill")->required();
  const CLI::Option* memory =
      add_size(command, "--memory", options->memory, "The part of that in memory; by default 1%");
  command.add_option("-o,--output", options->output, "Where to write the plan")->type_name("FILE");
  command.add_flag("--json", options->json, "Print the summary as JSON");
  options->model.add_options(command);
  command.callback([options, memory] {
    options->memory_given = memory->count() > 0;
    plan(*options);
  });
}

}  // namespace tessera::server::commands
