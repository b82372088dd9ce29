#include "server/placement/planning.hpp"

#include <fmt/core.h>

#include "storage/record.hpp"

namespace tessera::server {

tl::expected<Planned, std::string> plan_from_logs(const PlanOrder& order,
                                                  const std::stop_token& stop) {
  struct Stopped : std::exception {};
  Planned planned;
  Classifier classify(order.rules);
  policy::RequestCounts request_counts;
  const auto count = [&](const policy::LogEntry& entry) {
    if (stop.stop_requested()) throw Stopped();
    const auto request = entry.time < order.since ? std::nullopt : classify(entry);
    if (!request) return;
    request_counts.add(*request);
    ++planned.used;
  };
  try {
    auto scan = policy::scan(order.logs, {.skip_bad_lines = true}, count);
    if (!scan) return tl::unexpected(scan.error());
    planned.scan = std::move(*scan);
  } catch (const Stopped&) {
    return tl::make_unexpected("the daemon is stopping");
  }
  if (planned.used == 0) {
    const auto& complaints = planned.scan.complaints;
    return tl::unexpected(
        fmt::format("none of {} lines is a GET that a route serves, answered 200, 206 or 304{}{}",
                    planned.scan.lines, complaints.empty() ? "" : "; ",
                    complaints.empty() ? "" : complaints[0]));
  }
  planned.objects = classify.library().images().size();
  const policy::Ladders ladders(classify.library(), request_counts, order.costs,
                                classify.parent_ratios());
  planned.plan =
      policy::Plan::make(order.heuristic, ladders, order.budget, storage::now().time_since_epoch());
  return planned;
}

policy::Row summary_of(const Planned& planned) {
  return {{{"lines", planned.scan.lines},
           {"used", planned.used},
           {"skipped", planned.scan.lines - planned.used},
           {"unreadable", planned.scan.bad_lines},
           {"objects", planned.objects},
           {"placed", std::uint64_t{planned.plan.entries.size()}},
           {"placed_bytes", policy::Bytes{planned.plan.bytes()}},
           {"mean_ms", planned.plan.mean_ms},
           {"uncached_mean_ms", planned.plan.uncached_mean_ms}}};
}

std::vector<std::string> recent_logs(const std::filesystem::path& log, config::Duration window) {
  namespace fs = std::filesystem;
  const std::string name = log.filename();
  const auto is_of_log = [&](std::string_view other) {
    if (!other.starts_with(name)) return false;
    other.remove_prefix(name.size());
    if (other.ends_with(".gz")) other.remove_suffix(3);
    return other.empty() || ((other[0] == '.' || other[0] == '-') &&
                             other.find_first_not_of("0123456789-_", 1) == other.npos);
  };
  std::vector<std::string> files;
  std::error_code error;
  for (const auto& file : fs::directory_iterator(fs::absolute(log).parent_path(), error)) {
    if (is_of_log(file.path().filename().native()) && file.is_regular_file(error) &&
        file.last_write_time(error) >= fs::file_time_type::clock::now() - window) {
      files.push_back(file.path());
    }
  }
  return files;
}

}  // namespace tessera::server
