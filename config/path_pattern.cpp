#include "config/path_pattern.hpp"

#include <fmt/format.h>
#include <re2/re2.h>
#include <re2/set.h>

#include <algorithm>
#include <array>

#include "config/document.hpp"
#include "config/text.hpp"
#include "config/units.hpp"
#include "policy/base/percent.hpp"

namespace tessera::config {
namespace {

constexpr int kMostCaptures = 9;
constexpr int kLongestSureStart = 256;
constexpr std::int64_t kSetMemory = 64 * MiB;

RE2::Options options() {
  RE2::Options options(RE2::Latin1);
  options.set_log_errors(false);
  return options;
}

/// Whether `text` begins with a `^` that holds for all its alternatives.
bool is_anchored(std::string text) {
  RE2::GlobalReplace(&text, R"(\\.|\[\^?\]?(\\.|[^\]])*\])", "x");
  RE2::Replace(&text, R"(^\(\?[a-zU]+\))", "");
  while (RE2::GlobalReplace(&text, R"(\([^()]*\))", "x") > 0) continue;
  return RE2::FullMatch(text, R"(\^([^|*?{][^|]*)?)");
}

}  // namespace

tl::expected<PathPattern, std::string> PathPattern::compile(const std::string& text) {
  if (!is_word(text)) {
    return tl::unexpected<std::string>(
        "a path is matched with its escapes, so write a space as %20, and likewise what is not "
        "ASCII");
  }
  PathPattern pattern;
  pattern.program_ = std::make_shared<const RE2>(text, options());
  if (pattern.program_->ok()) return pattern;
  return tl::unexpected("not a pattern in RE2's syntax: " + pattern.program_->error());
}

const std::string& PathPattern::text() const { return program_->pattern(); }

std::string PathPattern::sure_start() const {
  std::string least;
  std::string most;
  if (!is_anchored(text()) ||
      !RE2(text() + ".*", options()).PossibleMatchRange(&least, &most, kLongestSureStart)) {
    return "";
  }
  // Where RE2 stops following the matches, its upper bound is their start with the end raised.
  const auto [end, other] = std::ranges::mismatch(least, most);
  const bool was_raised = end != least.end() && other != most.end() && other + 1 == most.end() &&
                          *other == *end + 1 && !RE2::PartialMatch(most, *program_);
  return {least.begin(), end + (was_raised ? 1 : 0)};
}

bool PathPattern::covers(std::string_view start) const {
  const bool looks_at_end = RE2::PartialMatch(text(), R"(\$|\\[zbB])");
  return !looks_at_end && RE2::PartialMatch(start, *program_);
}

tl::expected<std::string, std::string> PathPattern::check_rewrite(std::string_view rewrite) const {
  std::string spelled(rewrite);
  RE2::GlobalReplace(&spelled, R"(\\(\d)|\$\{(\d)\})", R"($\1\2)");
  const int captures = std::min(program_->NumberOfCapturingGroups(), kMostCaptures);
  for (auto at = spelled.find('$'); at != spelled.npos; at = spelled.find('$', at + 1)) {
    if (spelled[at + 1] < '0' || spelled[at + 1] > '0' + captures) {
      return tl::unexpected(fmt::format("'{}' names no capture; path_regex has $0 to ${}",
                                        spelled.substr(at, 2), captures));
    }
  }
  if (!RE2::FullMatch(spelled, R"([/$]([-\w.~!$&'()*+,;=:@/?]|%[[:xdigit:]]{2})*)")) {
    return tl::unexpected(fmt::format("'{}' is not a URL path that begins with /", rewrite));
  }
  if (policy::has_dot_segment(std::string_view(spelled).substr(0, spelled.find('?')))) {
    return tl::unexpected(fmt::format("'{}' has a . or .. segment", rewrite));
  }
  return spelled;
}

std::optional<std::string> PathPattern::expand(std::string_view rewrite,
                                               std::string_view path) const {
  std::array<re2::StringPiece, kMostCaptures + 1> captures;
  const int count = std::min(program_->NumberOfCapturingGroups(), kMostCaptures) + 1;
  if (!program_->Match(path, 0, path.size(), RE2::UNANCHORED, captures.data(), count)) return {};
  const std::size_t query = rewrite.find('?');
  const auto is_plain_in_query = [](char c) {
    return c != '&' && c != '=' && c != '+' && c != ';';
  };
  std::string result;
  for (std::size_t at = 0; at < rewrite.size(); ++at) {
    if (rewrite[at] != '$') {
      result += rewrite[at];
      continue;
    }
    const re2::StringPiece piece = captures.at(rewrite[++at] - '0');
    const std::string_view capture(piece.data(), piece.size());
    result += at > query ? policy::percent_encode(capture, is_plain_in_query) : capture;
  }
  return result.starts_with('/') ? result : '/' + result;
}

struct PatternSet::Program : RE2::Set {
  using RE2::Set::Set;
};

PatternSet::PatternSet(std::span<const PathPattern> patterns) {
  RE2::Options roomy = options();
  roomy.set_max_mem(kSetMemory);
  const auto program = std::make_shared<Program>(roomy, RE2::UNANCHORED);
  for (const PathPattern& pattern : patterns) program->Add(pattern.text(), nullptr);
  if (!program->Compile()) {
    throw ConfigError(
        fmt::format("the path_regex patterns of one host and prefix need more than {}",
                    format_size(kSetMemory)));
  }
  program_ = program;
}

std::vector<int> PatternSet::match(std::string_view path) const {
  std::vector<int> positions;
  program_->Match(path, &positions);
  return positions;
}

}  // namespace tessera::config
