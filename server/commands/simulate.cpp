#include <fmt/format.h>

#include "policy/sim/stream_experiments.hpp"
#include "policy/sim/trial.hpp"
#include "server/commands/plan.hpp"

namespace tessera::server::commands {
namespace {

constexpr std::uint64_t kSmallestChunk = 4 * config::KiB;

struct SimulateOptions {
  std::vector<std::string> traces;
  policy::ReadOptions reading;
  std::vector<std::string> capacities;
  policy::sim::Sweep sweep;
  std::uint64_t chunk = 0;
  bool downsample = false;
  policy::sim::Downsampling sample;
  policy::Seconds training{};
  std::vector<double> shares{0.1, 0.25, 0.5, 0.75, 0.9};
  ImageModel model;
  std::string experiment;
  policy::sim::Experiment scale;
  bool json = false;
  bool csv = false;
  std::string report;
};

policy::sim::Capacity parse_capacity(const std::string& text) {
  if (text.ends_with('%')) {
    const std::string number = text.substr(0, text.size() - 1);
    if (!between(1e-6, 100)(number).empty()) throw UsageError("--capacity: no such share: " + text);
    return {.share = std::stod(number) / 100};
  }
  return {or_usage_error("--capacity", config::parse_size(text))};
}

policy::Results replay(const SimulateOptions& options) {
  policy::Trace trace = or_usage_error(policy::read_trace(options.traces, options.reading));
  complain(trace.scan);
  const auto runs = policy::sim::run_sweep(std::move(trace), options.sweep, progress_meter());
  return results_of(or_usage_error(runs), options.sweep);
}

policy::Results train(SimulateOptions& options) {
  Classifier classify(options.model.rules());
  std::vector<policy::ImageRequest> requests;
  complain(or_usage_error(policy::scan(options.traces, options.reading, [&](const auto& entry) {
    auto request = classify(entry);
    if (!request) return;
    const std::uint64_t count = std::exchange(request->count, 1);
    if (count > policy::kMostRequests - requests.size()) {
      throw UsageError(policy::kTooManyRequests);
    }
    requests.insert(requests.end(), count, *request);
  })));
  policy::sim::Trial trial{
      options.sweep.policies, options.sweep.capacities, options.shares,       options.training,
      options.model.costs(),  classify.parent_ratios(), options.sweep.options};
  trial.options.alpha = options.sweep.alphas.front();
  return or_usage_error(
      run_trial(classify.library(), std::move(requests), trial, progress_meter()));
}

policy::Results experiment(SimulateOptions& options) {
  const bool on_memory = options.experiment == "memory";
  if (options.scale.sessions == 0) options.scale.sessions = on_memory ? 1500 : 30'000;
  const auto run =
      on_memory ? policy::sim::compare_memory_policies : policy::sim::compare_trackings;
  return run(options.scale, progress_meter());
}

void settle(SimulateOptions& options, const CLI::App& command) {
  policy::sim::Sweep& sweep = options.sweep;
  if (options.experiment.empty() && (options.traces.empty() || options.capacities.empty())) {
    throw UsageError("give a trace and --capacity, or --experiment");
  }
  const bool trains = command.count("--train") > 0;
  if (trains && options.training <= policy::Seconds::zero()) throw UsageError("--train is 0");
  if (trains && sweep.alphas.size() > 1) throw UsageError("--train takes one --alpha");
  if (sweep.policies.empty() && trains) sweep.policies = {"mrpb", "lgpb-fa", "lgpb-fa+s3fifo"};
  if (sweep.policies.empty()) sweep.policies = {"lru", "cafe", "adaptive"};
  for (const auto& text : options.capacities) sweep.capacities.push_back(parse_capacity(text));
  if (options.downsample) sweep.sample = options.sample;
  if (command.count("--chunk") > 0) sweep.chunk_bytes = options.chunk;
  if (options.chunk != 0 && options.chunk < kSmallestChunk)
    throw UsageError("--chunk is under 4KiB");
  if (options.reading.object_size == 0) throw UsageError("--object-size is 0");
  if (command.count("--low-watermark") == 0) {
    sweep.options.low_watermark = sweep.options.high_watermark;
  }
  if (sweep.options.low_watermark > sweep.options.high_watermark) {
    throw UsageError("--low-watermark is above --high-watermark");
  }
  check_output(options.report, options.traces);
}

void simulate(SimulateOptions& options) {
  const bool synthetic = !options.experiment.empty();
  const auto results = synthetic                      ? experiment(options)
                       : options.training.count() > 0 ? train(options)
                                                      : replay(options);
  const std::string title = synthetic
                                ? fmt::format("Synthetic experiment on {}", options.experiment)
                                : fmt::format("Simulation of {}", fmt::join(options.traces, ", "));
  print(results, options.json, options.csv);
  if (!options.report.empty()) write_output(options.report, to_html(title, results));
}

void add_policy_options(CLI::App& command, policy::sim::Sweep& sweep) {
  policy::Options& options = sweep.options;
  command.option_defaults()->group("As the daemon's policy settings");
  command.add_option("--gamma", options.gamma, "For cafe")->check(between(0.001, 1));
  command.add_option("--high-watermark", options.high_watermark, "Cleaning starts at this share")
      ->check(between(0.01, 1));
  command.add_option("--low-watermark", options.low_watermark, "And stops at this one")
      ->check(between(0.01, 1));
  add_duration(command, "--minimum-stay", options.minimum_stay, "Protects what was just requested");
  command
      .add_option("--heavy-client-share", options.heavy_client_share,
                  "A client above this share displaces nobody")
      ->check(between(0, 1));
  add_size(command, "--fill-budget", sweep.fill_rate, "Bytes a second to hold fills to");
  command.add_option("--alpha-range", sweep.alpha_range, "How far that budget may move alpha")
      ->check(between(1, 1000));
}

/// Adds an option whose words stand for the enumerators of `target`, in order.
template <class Enum, class Target>
CLI::Option* add_choice(CLI::App& command, const std::string& flag, Target& target,
                        const std::vector<std::string>& words, const std::string& help) {
  const auto read = [&target, words](const std::string& word) {
    target = static_cast<Enum>(std::ranges::find(words, word) - words.begin());
  };
  return command.add_option_function<std::string>(flag, read, help)->check(CLI::IsMember(words));
}

void add_replay_options(CLI::App& command, SimulateOptions& options, CLI::Option* train) {
  policy::sim::Sweep& sweep = options.sweep;
  const std::vector<std::string> filters{"keep", "drop", "both"};
  command.option_defaults()->group("Without --train");
  for (CLI::Option* option : {
           command.add_option("--warmup", sweep.warmup, "The share of requests left uncounted")
               ->check(between(0, 0.999)),
           add_size(command, "--chunk", options.chunk, "2MiB; 0 keeps objects whole"),
           add_choice<policy::sim::PeriodLength>(command, "--per", sweep.period,
                                                 {"minute", "hour", "day", "month"},
                                                 "List each period too"),
           add_choice<policy::sim::Filter>(command, "--heavy-clients", sweep.heavy_clients, filters,
                                           "What to do with their requests"),
           command.add_option("--heavy-above", sweep.heavy_above, "Their share of requests: 0.01")
               ->check(between(0, 1)),
           add_choice<policy::sim::Filter>(command, "--duplicates", sweep.duplicates, filters,
                                           "What to do with a client's repeats"),
           add_duration(command, "--duplicate-window", sweep.duplicate_window, "For those: 7d"),
           command.add_flag("--downsample", options.downsample, "Cut the trace down for optimal"),
           command.add_option("--sample-objects", options.sample.objects, "To keep: 100")
               ->check(between(1, 1e9)),
           add_duration(command, "--sample-span", options.sample.span, "To keep: 2d"),
           command.add_flag("--timing", sweep.timed, "Add the time that each run took"),
       }) {
    option->excludes(train);
  }
}

}  // namespace

void add_simulate_command(CLI::App& app) {
  const auto options = std::make_shared<SimulateOptions>();
  CLI::App& command = *app.add_subcommand("simulate", "Replay a trace through policies");
  const auto list = [](CLI::Option* option) {
    return option->delimiter(',')->allow_extra_args(false);
  };
  CLI::Option* trace =
      command.add_option("trace", options->traces, "Traces or logs; - is standard input");
  list(command.add_option("--policy", options->sweep.policies, "Such as lru,cafe,psychic,optimal"))
      ->needs(trace);
  list(command.add_option("--capacity", options->capacities, "Sizes, or shares such as 5%"))
      ->needs(trace);
  list(command.add_option("--alpha", options->sweep.alphas, "Costs of a fill over a redirect: 1"))
      ->check(between(0.001, 1000));
  add_size(command, "--object-size", options->reading.object_size, "In an archive's log: 250MB");
  command.add_flag("--skip-bad-lines", options->reading.skip_bad_lines, "Count them and go on");
  CLI::Option* json = command.add_flag("--json", options->json, "Print JSON");
  command.add_flag("--csv", options->csv, "Print CSV")->excludes(json);
  command.add_option("--report", options->report, "Write a page of plots")->type_name("FILE");
  add_policy_options(command, options->sweep);

  command.option_defaults()->group("Placement");
  CLI::Option* train = add_duration(command, "--train", options->training,
                                    "Plan from this much of the trace, and time the rest");
  list(command.add_option("--share", options->shares, "Of the plan, in lgpb-fa+s3fifo and such"))
      ->check(between(0, 1))
      ->needs(train);
  options->model.add_options(command);
  add_replay_options(command, *options, train);

  command.option_defaults()->group("In place of a trace");
  CLI::Option* experiment =
      command
          .add_option("--experiment", options->experiment, "Memory for streams, or their copies")
          ->check(CLI::IsMember({"memory", "copies"}))
          ->excludes(trace);
  command.add_option("--seed", options->scale.seed, "Of its sessions")->needs(experiment);
  command.add_option("--sessions", options->scale.sessions, "In each run")
      ->check(between(100, 1e6))
      ->needs(experiment);
  command.callback([options, &command] {
    settle(*options, command);
    simulate(*options);
  });
}

}  // namespace tessera::server::commands
