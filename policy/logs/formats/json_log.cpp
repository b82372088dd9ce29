// One JSON object a line: Tessera's log, Caddy's, or nginx's with its variables' names as keys.

#include <fmt/core.h>

#include <array>
#include <boost/json/monotonic_resource.hpp>
#include <boost/json/parser.hpp>

#include "policy/logs/formats/formats.hpp"

namespace tessera::policy {
namespace {

namespace json = boost::json;
using Keys = std::initializer_list<std::string_view>;

/// The members of one line. Each lookup takes the first of some keys that is present.
class Members {
 public:
  explicit Members(const json::object& object) : object_(object) {}

  [[nodiscard]] const json::value* find(Keys keys) const {
    for (const std::string_view key : keys) {
      // The object's own lookup calls memcmp for most members, which is slow for a whole log.
      for (const auto& member : object_) {
        const std::string_view name = member.key();
        if (name.size() != key.size() || name[0] != key[0]) continue;
        if (name == key && !member.value().is_null()) return &member.value();
      }
    }
    return nullptr;
  }

  [[nodiscard]] const json::value& require(Keys keys) const {
    if (const json::value* const value = find(keys)) return *value;
    throw BadLine(fmt::format("\"{}\" is missing", *keys.begin()));
  }

  /// Empty if absent.
  [[nodiscard]] std::string_view text(Keys keys) const {
    const json::value* const value = find(keys);
    if (value == nullptr) return {};
    if (!value->is_string()) throw BadLine(fmt::format("\"{}\" is not a string", *keys.begin()));
    return value->get_string();
  }

  [[nodiscard]] std::optional<std::uint64_t> count(Keys keys) const {
    const json::value* const value = find(keys);
    if (value == nullptr) return std::nullopt;
    return to_count(*keys.begin(), *value);
  }

  [[nodiscard]] std::uint64_t required_count(Keys keys) const {
    return to_count(*keys.begin(), require(keys));
  }

  [[nodiscard]] Seconds time(Keys keys) const {
    const json::value& value = require(keys);
    if (value.is_string()) return parse_time(value.get_string());
    if (!value.is_number()) throw BadLine("the time is neither a string nor a number");
    return checked_time(value.to_number<double>());
  }

 private:
  /// nginx's numbers are often quoted.
  static std::uint64_t to_count(std::string_view key, const json::value& value) {
    if (value.is_string()) return parse_count(key, value.get_string());
    json::error_code error;
    const auto number = value.to_number<std::uint64_t>(error);
    if (error) throw BadLine(fmt::format("\"{}\" is not a whole number", key));
    return number;
  }

  const json::object& object_;
};

std::optional<LogEntry> tessera_entry(const Members& line, std::string_view outcome) {
  const std::uint64_t status = line.count({"status"}).value_or(0);
  const bool redirected = outcome == "REDIRECT";
  if (line.text({"method"}) != "GET" ||
      (status != 200 && status != 206 && status != 304 && !redirected)) {
    return std::nullopt;
  }
  LogEntry entry{.time = line.time({"time"}),
                 .object = parse_name("object", line.text({"object"})),
                 .client = line.text({"client"}),
                 .size = checked_size(line.count({"size"}).value_or(0)),
                 .first = line.count({"first"}).value_or(0),
                 .image = line.text({"image"}),
                 .bypassed = outcome == "BYPASS"};
  if (!entry.image.empty()) {
    entry.width = line.count({"width"}).value_or(0);
    entry.height = line.count({"height"}).value_or(0);
    entry.target = line.text({"target"});
  }
  if (redirected) {
    if (const auto last = line.count({"last"})) entry.last = checked_size(*last);
    return entry;
  }
  // A player that leaves early has asked, as far as a cache can tell, for what it was sent.
  const std::uint64_t sent = checked_size(line.count({"sent"}).value_or(0));
  entry.moves_bytes = sent > 0;
  entry.last = entry.first + sent - 1;
  if (entry.size == 0 && status == 200) entry.size = sent;
  return entry;
}

std::optional<LogEntry> caddy_entry(const Members& line, const Members& request) {
  return entry_of({.time = line.time({"ts"}),
                   .client = request.text({"client_ip", "remote_ip"}),
                   .method = request.text({"method"}),
                   .target = request.text({"uri"}),
                   .status = line.required_count({"status"}),
                   .sent = line.required_count({"size"})});
}

std::optional<LogEntry> nginx_entry(const Members& line) {
  std::string_view request = line.text({"request"});
  LoggedRequest served{
      .time = line.time(
          {"time", "time_iso8601", "time_local", "timestamp", "@timestamp", "msec", "ts"}),
      .client = line.text({"remote_addr", "remote_ip", "client"}),
      .method = take_until(request, " "),
      .target = take_until(request, " "),
      .status = line.required_count({"status", "response"}),
      .sent = line.required_count({"body_bytes_sent", "bytes_sent", "bytes", "size"})};
  if (line.find({"request"}) == nullptr) {
    served.method = parse_name("request_method", line.text({"request_method", "method"}));
    served.target = line.text({"request_uri", "uri"});
  }
  return entry_of(served);
}

/// Parses each line into one buffer, which the entry's texts refer to.
class JsonParser {
 public:
  std::optional<LogEntry> parse(std::string_view text) {
    value_.reset();
    parser_.reset();
    memory_.release();
    parser_.reset(&memory_);
    json::error_code error;
    parser_.write(text, error);
    if (!error) value_.emplace(parser_.release());
    if (!value_ || !value_->is_object()) throw BadLine("not a JSON object");

    const Members line(value_->get_object());
    if (const auto outcome = line.text({"outcome"}); !outcome.empty()) {
      return tessera_entry(line, outcome);
    }
    const json::value* const request = line.find({"request"});
    if (request != nullptr && request->is_object()) {
      return caddy_entry(line, Members(request->get_object()));
    }
    return nginx_entry(line);
  }

 private:
  std::array<unsigned char, 8192> buffer_{};
  json::monotonic_resource memory_{buffer_.data(), buffer_.size()};
  json::parser parser_{{}, {.max_depth = 8, .allow_invalid_utf8 = true}};
  std::optional<json::value> value_;
};

}  // namespace

LineParser detect_json_log(std::string_view line, const ReadOptions& /*options*/) {
  if (!trim(line).starts_with('{')) return {};
  return [parser = std::make_shared<JsonParser>()](std::string_view text) {
    return parser->parse(text);
  };
}

}  // namespace tessera::policy
