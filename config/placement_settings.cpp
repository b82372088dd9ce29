// The keys under `placement`. Defaults are in placement.hpp.

#include <charconv>

#include "config/schema.hpp"
#include "policy/placement/planner.hpp"

namespace tessera::config {
namespace {

Value<std::string> heuristic() {
  const std::vector names(policy::kHeuristicNames.begin(), policy::kHeuristicNames.end());
  return one_of(names);
}

Value<Hours> hours() {
  constexpr std::string_view kTakes = "two whole hours, as in `22-6`";
  const auto read = [kTakes](const Node& node) {
    Hours hours;
    const char* const end = node.scalar().data() + node.text.size();
    const auto first = std::from_chars(node.text.data(), end, hours.from);
    expect(first.ec == std::errc() && first.ptr != end && *first.ptr == '-', node, kTakes);
    const auto second = std::from_chars(first.ptr + 1, end, hours.until);
    expect(second.ec == std::errc() && second.ptr == end && hours.from != hours.until &&
               std::min(hours.from, hours.until) >= 0 && hours.from < 24 && hours.until <= 24,
           node, kTakes);
    return hours;
  };
  return {std::string(kTakes), read,
          [](const Hours& hours) { return fmt::format("{}-{}", hours.from, hours.until); }};
}

}  // namespace

Schema declare_placement(Placement& placement) {
  const auto span = duration(100ms, std::chrono::days(365));
  Value<std::optional<Duration>> interval = maybe(span);
  interval.show = [](const auto& shown) { return format_duration(shown.value_or(0s)); };
  Schema s;
  s.add("policy", placement.policy, heuristic(), "How the plan ranks the sizes of images");
  s.add("share", placement.share, number(0.0, 1.0),
        "Of each tier, for what the plan pins. 0 turns placement off");
  s.add("window", placement.window, span, "How much of the log a plan is made from");
  s.add("refresh", placement.refresh, or_word(interval, "off", std::optional<Duration>()),
        "Time between plans");
  s.add("plan", placement.plan, path(), "A file of `tessera plan` to load, in place of planning");
  s.add("costs", placement.costs, path(), "A file of `tessera calibrate`");
  s.add("rate", placement.rate, size(KiB, 1024 * GiB),
        "Bytes a second at which missing entries are fetched and made");
  s.add("hours", placement.hours, hours(), "When they are, in UTC");
  return s;
}

}  // namespace tessera::config
