#include "policy/placement/plan.hpp"

#include <fmt/chrono.h>
#include <fmt/core.h>

#include "policy/logs/table_file.hpp"

namespace tessera::policy {
namespace {

constexpr std::string_view kVersion = "1";
constexpr std::uint64_t kLargestEntry = std::uint64_t{1} << 42;

/// What follows "# name " in one of `titles`, without a spreadsheet's trailing separators.
std::string_view value_of(std::string_view name, const std::vector<std::string>& titles) {
  const std::string lead = fmt::format("# {} ", name);
  for (std::string_view title : titles) {
    if (title.starts_with('"')) title.remove_prefix(1);
    if (!title.starts_with(lead)) continue;
    title.remove_prefix(lead.size());
    return trim(title.substr(0, title.find_first_of(",;\t\"")));
  }
  return {};
}

}  // namespace

Plan Plan::make(std::string_view heuristic, const Ladders& ladders, const Budget& budget,
                Seconds now) {
  const std::vector<Placed> placed = place(heuristic, ladders, budget);
  Plan plan{now, std::string(heuristic), expected_ms(ladders, placed), expected_ms(ladders, {})};
  for (const auto& [image, in_memory, step] : placed) {
    const Rung& rung = ladders.library().rungs()[step.rung];
    plan.entries.push_back({in_memory, ladders.library().images()[image].name, rung.parameters,
                            rung.accept, step.bytes});
  }
  return plan;
}

tl::expected<Plan, std::string> Plan::read(const std::string& path) {
  Plan plan;
  const auto add = [&](std::span<const std::string_view> row) {
    if (row[0] != "memory" && row[0] != "disk") reject("tier", row[0], "is not memory or disk");
    plan.entries.push_back({row[0] == "memory", unquote(parse_name("object", row[1])),
                            unquote(row[2]), unquote(row[3]), parse_count("bytes", row[4])});
    if (plan.entries.back().bytes > kLargestEntry) reject("bytes", row[4], "is over 4 TiB");
  };
  const auto titles = read_table(path, {"tier", "object", "parameters", "accept", "bytes"}, add);
  if (!titles) return tl::unexpected(titles.error());
  if (value_of("tessera-plan", *titles) != kVersion) {
    return tl::unexpected(
        fmt::format("{}: expected \"# tessera-plan {}\" above the header", path, kVersion));
  }
  const auto amount = [&](std::string_view name) {
    return std::strtod(std::string(value_of(name, *titles)).c_str(), nullptr);
  };
  plan.made = parse_date(value_of("made", *titles));
  plan.heuristic = value_of("policy", *titles);
  plan.mean_ms = amount("mean_ms");
  plan.uncached_mean_ms = amount("uncached_mean_ms");
  return plan;
}

std::string Plan::text() const {
  std::string text = fmt::format(
      "# tessera-plan {}\n# made {:%FT%TZ}\n# policy {}\n# mean_ms {:.2f}\n"
      "# uncached_mean_ms {:.2f}\ntier,object,parameters,accept,bytes\n",
      kVersion, fmt::gmtime(static_cast<std::time_t>(made.value_or(Seconds()).count())), heuristic,
      mean_ms, uncached_mean_ms);
  for (const Entry& entry : entries) {
    text +=
        fmt::format("{},{},{},{},{}\n", entry.in_memory ? "memory" : "disk", quote(entry.object),
                    quote(entry.parameters), quote(entry.accept), entry.bytes);
  }
  return text;
}

std::uint64_t Plan::bytes() const {
  std::uint64_t total = 0;
  for (const Entry& entry : entries) total += entry.bytes;
  return total;
}

}  // namespace tessera::policy
