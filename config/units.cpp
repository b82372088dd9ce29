#include "config/units.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <span>

namespace tessera::config {
namespace {

struct Unit {
  std::string_view name;
  std::uint64_t factor;
};

// In the order that formatting prefers.
constexpr auto kSizeUnits = std::to_array<Unit>({
    {"TiB", 1024 * GiB},
    {"GiB", GiB},
    {"MiB", MiB},
    {"TB", 1'000'000'000'000},
    {"GB", 1'000'000'000},
    {"MB", 1'000'000},
    {"KiB", KiB},
    {"kB", 1000},
    {"B", 1},
    {"KB", 1000},
    {"Gbit", 125'000'000},
    {"Mbit", 125'000},
    {"kbit", 125},
    {"Kbit", 125},
});
constexpr auto kTimeUnits = std::to_array<Unit>({
    {"d", 86'400'000},
    {"h", 3'600'000},
    {"m", 60'000},
    {"s", 1000},
    {"ms", 1},
    {"min", 60'000},
    {"w", 604'800'000},
    {"y", 31'536'000'000},
});

/// Up to here a double holds every whole number.
constexpr double kLargest = 0x1p53;

tl::expected<std::uint64_t, std::string> parse(std::string_view text, std::span<const Unit> units,
                                               std::string_view expected) {
  const auto fail = [](std::string_view why) { return tl::unexpected(std::string(why)); };
  double number = 0;
  const char* end = text.data() + text.size();
  const auto [rest, error] = std::from_chars(text.data(), end, number, std::chars_format::fixed);
  std::string_view name(rest, end);
  if (name.starts_with(' ')) name.remove_prefix(1);
  if (error == std::errc{} && number == 0 && name.empty()) return 0;

  const auto unit = std::ranges::find(units, name, &Unit::name);
  if (error != std::errc{} || std::isnan(number) || unit == units.end()) {
    return fail(fmt::format("is not {}", expected));
  }
  if (number < 0) return fail("is negative");
  const double amount = std::round(number * static_cast<double>(unit->factor));
  if (amount > kLargest) return fail("is too large");
  if (amount == 0 && number > 0) return fail("is too small to tell from 0");
  return static_cast<std::uint64_t>(amount);
}

auto blaming(std::string_view text) {
  return [text](const std::string& why) { return fmt::format("'{}' {}", text, why); };
}

/// `size` with its unit as `kSizeUnits` has it. A lone letter is binary, as nginx and Varnish read
/// it. `Mb` stays unknown, since it may mean bits.
std::string respell_unit(std::string_view size) {
  const std::size_t at = std::min(size.find_first_not_of("0123456789. "), size.size());
  const std::string_view unit = size.substr(at);
  if (unit.find_first_of("kmgtKMGT") != 0) return std::string(size);
  const std::string_view rest = unit.substr(1);
  const bool is_lower = std::islower(unit.front()) != 0;
  const bool is_binary = rest.empty() || rest == "i" || (is_lower && rest == "ib");
  if (!is_binary && !(is_lower && rest == "b")) return std::string(size);
  return fmt::format("{}{:c}{}", size.substr(0, at), std::toupper(unit.front()),
                     is_binary ? "iB" : "B");
}

std::string format(std::uint64_t amount, std::span<const Unit> units) {
  const auto unit =
      std::ranges::find_if(units, [&](const Unit& each) { return amount % each.factor == 0; });
  return fmt::format("{}{}", amount / unit->factor, unit->name);
}

}  // namespace

tl::expected<std::uint64_t, std::string> parse_size(std::string_view text) {
  // A bare whole number counts bytes.
  const bool bare = !text.empty() && text.find_first_not_of("0123456789") == std::string_view::npos;
  if (bare) return parse_size(fmt::format("{}B", text));
  return parse(respell_unit(text), kSizeUnits,
               "a size such as 64KiB, 256MiB, 10GiB, 8.5MB or 2Mbit")
      .map_error(blaming(text));
}

tl::expected<Duration, std::string> parse_duration(std::string_view text) {
  return parse(text, kTimeUnits, "a duration such as 18ms, 30s, 5m, 1h or 7d")
      .map([](std::uint64_t count) { return Duration(count); })
      .map_error(blaming(text));
}

std::string format_size(std::uint64_t bytes) {
  return bytes == 0 ? "0B" : format(bytes, kSizeUnits);
}

std::string format_duration(Duration duration) {
  return duration.count() == 0 ? "0s" : format(duration.count(), kTimeUnits);
}

}  // namespace tessera::config
