#pragma once

#include <fmt/format.h>

#include <functional>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "config/document.hpp"
#include "config/settings.hpp"
#include "policy/base/text.hpp"

namespace tessera::config {

/// A kind of value: how the reference describes it, how it is read and checked, and how a default
/// is shown.
template <class T>
struct Value {
  std::string takes;
  std::function<T(const Node&)> read;
  std::function<std::string(const T&)> show = [](const T&) { return std::string(); };
};

/// The value of `result`, whose error is `node`'s fault.
template <class T>
T or_fail(const Node& node, tl::expected<T, std::string> result) {
  if (!result) node.fail(result.error());
  return *std::move(result);
}

/// Fails unless `holds`, saying what was `expected` of the scalar `node`.
void expect(bool holds, const Node& node, std::string_view expected);

/// The position of `node`'s text among `names`.
std::size_t choose(const Node& node, const std::vector<std::string_view>& names);

/// Reads in decimal only: yaml-cpp would take 010 for 8.
template <class T>
Value<T> number(T least, T most) {
  const auto takes =
      fmt::format("a {}number, {} to {}", std::is_integral_v<T> ? "whole " : "", least, most);
  const auto read = [=](const Node& node) {
    const auto value = policy::to_number<T>(node.scalar());
    expect(value && *value >= least && *value <= most, node, takes);
    return *value;
  };
  return {takes, read, [](T value) { return fmt::to_string(value); }};
}

template <class T>
Value<std::vector<T>> list(Value<T> item) {
  return {"a list, each " + item.takes, [read = std::move(item.read)](const Node& node) {
            std::vector<T> values;
            for (const Node& each : node.items()) values.push_back(read(each));
            return values;
          }};
}

/// For a setting whose absence has a meaning of its own.
template <class T>
Value<std::optional<T>> maybe(Value<T> value) {
  return {std::move(value.takes), std::move(value.read)};
}

/// Lets `word` stand for `meaning`.
template <class T>
Value<T> or_word(const Value<T>& value, const std::string& word, const T& meaning) {
  return {fmt::format("{}, or `{}`", value.takes, word),
          [=](const Node& node) { return node.text == word ? meaning : value.read(node); },
          [=](const T& shown) { return shown == meaning ? word : value.show(shown); }};
}

/// `names` are in the order of the enumerators.
template <class Enum>
Value<Enum> choice(const std::vector<std::string_view>& names) {
  return {fmt::format("`{}`", fmt::join(names, "`, `")),
          [=](const Node& node) { return static_cast<Enum>(choose(node, names)); },
          [=](Enum value) { return std::string(names[static_cast<std::size_t>(value)]); }};
}

Value<bool> boolean();
Value<std::uint64_t> size(std::uint64_t least, std::uint64_t most);
Value<Duration> duration(Duration least, Duration most);
Value<std::filesystem::path> path();
Value<Endpoint> endpoint();
Value<std::vector<Endpoint>> endpoints();
Value<std::optional<Endpoint>> endpoint_or_off();
Value<Network> network();
Value<Origin> url();
Value<std::vector<Origin>> origins();
Value<std::string> region();
Value<std::string> profile_name();
Value<std::string> one_of(const std::vector<std::string_view>& names);
Value<std::string> policy_name();
Value<std::string> host();
Value<std::string> extension();
Value<PathPattern> path_pattern();
Value<std::string> rewrite_target();
Value<Duration> lifetime();
Value<StatusLifetimes> status_lifetimes();
Value<std::string> url_path();
Value<std::string> log_target();
Value<std::string> secret();
Value<std::vector<std::string>> secrets();
Value<std::string> secret_file();
Value<std::string> parameter_name();
Value<std::string> cors_origin();
Value<std::string> method();
Value<std::string> header_name();
Value<HeaderFields> headers();
Value<std::string> rendition_pattern();
Value<decltype(resize::Options::sizes)> named_sizes();
Value<decltype(resize::Watermark::image)> picture_file();

}  // namespace tessera::config
