#include "config/values.hpp"

#include <algorithm>
#include <array>
#include <cstdlib>

#include "config/bucket.hpp"
#include "config/text.hpp"
#include "config/url.hpp"
#include "policy/policy.hpp"

namespace tessera::config {
namespace {

namespace fs = std::filesystem;

std::string as_written(const std::string& text) { return text; }

/// Text that `is_valid` accepts.
Value<std::string> text(const std::string& takes, bool (*is_valid)(std::string_view)) {
  const auto read = [=](const Node& node) {
    expect(is_valid(node.scalar()), node, takes);
    return node.text;
  };
  return {takes, read, as_written};
}

template <class T>
Value<T> quantity(T least, T most, tl::expected<T, std::string> (*parse)(std::string_view),
                  std::string (*format)(T)) {
  const auto takes = fmt::format("{} to {}", format(least), format(most));
  const auto read = [=](const Node& node) {
    const T value = or_fail(node, parse(node.scalar()));
    expect(value >= least && value <= most, node, takes);
    return value;
  };
  return {takes, read, format};
}

bool is_token(std::string_view text) {
  return is_word(text) && text.find_first_of("\"(),/:;<=>?@[\\]{}") == std::string_view::npos;
}

/// Never repeats the secret in a message.
std::string checked_secret(const Node& node, std::string secret) {
  if (!is_word(secret)) node.fail("expected printable ASCII with no spaces");
  return secret;
}

void check_header_name(const Node& node, std::string_view name) {
  constexpr auto kFraming = std::to_array<std::string_view>(
      {"connection", "content-length", "content-range", "keep-alive", "range", "te", "trailer",
       "transfer-encoding", "upgrade"});
  if (!is_token(name)) node.fail(fmt::format("'{}' is not a legal header name", name));
  if (std::ranges::count(kFraming, lower_case(name)) != 0) {
    node.fail(fmt::format("{} frames the message, so only Tessera may change it", name));
  }
}

fs::path read_path(const Node& node) {
  expect(!node.scalar().empty() && node.text.find('\0') == std::string::npos, node, "a path");
  if (node.text.starts_with('~')) node.fail("~ is not expanded here; write the whole path");
  const fs::path normal = fs::absolute(fs::path(node.folder) / node.text).lexically_normal();
  return normal.has_filename() ? normal : normal.parent_path();
}

/// A scalar, or the text that `{env: NAME}` or `{file: PATH}` stands for.
std::string read_confidential(const Node& node) {
  if (node.kind != Node::Kind::map) return node.scalar();
  const Node* variable = node.find("env");
  const Node* file = node.find("file");
  if (node.children.size() != 1 || (variable == nullptr && file == nullptr)) {
    node.fail("expected a single value, {env: NAME} or {file: PATH}; quote one that begins with {");
  }
  if (file != nullptr) return or_fail(*file, read_secret(read_path(*file)));
  const char* value = std::getenv(variable->scalar().c_str());
  if (value == nullptr || trim(value).empty()) {
    variable->fail(fmt::format("the environment has no value for {}", variable->text));
  }
  return std::string(trim(value));
}

unsigned read_status_or_class(const Node& entry) {
  const std::string name = lower_case(entry.name);
  const bool is_class = name.size() == 3 && name.ends_with("xx");
  const unsigned number = policy::to_number<unsigned>(name.substr(0, is_class ? 1 : 4)).value_or(0);
  if (const unsigned first_digit = is_class ? number : number / 100;
      first_digit < 2 || first_digit > 5) {
    entry.fail("expected a status from 200 to 599, or a class such as 4xx");
  }
  if (number == 206 || number == 304 || number == 412 || number == 416) {
    entry.fail("can never match: this status is not stored as such; see 200");
  }
  return number;
}

Origin read_origin(const Node& node) {
  if (lower_case(node.scalar()).starts_with("s3://")) {
    return or_fail(node, parse_bucket_url(node.text));
  }
  if (node.text.find("://") != std::string::npos) return url().read(node);

  const fs::path folder = read_path(node);
  if (std::error_code error; !fs::is_directory(folder, error)) {
    node.fail(fmt::format("cannot use the folder {}: {} (a URL begins with http:// or https://)",
                          folder.string(), error ? error.message() : "Not a directory"));
  }
  return {.kind = Origin::Kind::folder, .name = folder};
}

bool is_rendition_pattern(std::string_view pattern) {
  std::string rest(pattern);
  for (const std::string_view field : {"{dir}", "{name}", "{size}", "{ext}"}) {
    for (auto at = rest.find(field); at != std::string::npos; at = rest.find(field)) {
      rest.erase(at, field.size());
    }
  }
  return is_word(pattern) && pattern.find("{size}") != std::string_view::npos &&
         rest.find_first_of("{}") == std::string::npos;
}

}  // namespace

void expect(bool holds, const Node& node, std::string_view expected) {
  if (!holds) node.fail(fmt::format("expected {}; found '{}'", expected, node.text));
}

std::size_t choose(const Node& node, const std::vector<std::string_view>& names) {
  const auto found = std::ranges::find(names, node.scalar());
  expect(found != names.end(), node, fmt::format("one of {}", fmt::join(names, ", ")));
  return found - names.begin();
}

Value<bool> boolean() {
  const auto read = [](const Node& node) {
    const std::string word = lower_case(node.scalar());
    if (word == "true" || word == "yes" || word == "on") return true;
    expect(word == "false" || word == "no" || word == "off", node, "true or false");
    return false;
  };
  return {"`true`, `false`", read, [](bool value) { return fmt::to_string(value); }};
}

Value<std::uint64_t> size(std::uint64_t least, std::uint64_t most) {
  Value<std::uint64_t> value = quantity(least, most, parse_size, format_size);
  // `memory: 256` is far likelier a forgotten unit than 256 bytes.
  value.read = [read = value.read](const Node& node) {
    const bool bare = node.scalar().find_first_not_of("0123456789") == std::string::npos;
    expect(!bare || node.text == "0", node, "a size with its unit, such as 512B, 64KiB or 256MiB");
    return read(node);
  };
  return value;
}

Value<Duration> duration(Duration least, Duration most) {
  return quantity(least, most, parse_duration, format_duration);
}

Value<fs::path> path() { return {"a path", read_path}; }

Value<Endpoint> endpoint() {
  return {"address:port, a port",
          [](const Node& node) { return or_fail(node, parse_endpoint(node.scalar())); }, to_string};
}

Value<std::vector<Endpoint>> endpoints() {
  const auto read = [](const Node& node) {
    std::vector<Endpoint> all = list(endpoint()).read(node);
    if (all.empty()) node.fail("has no value");
    return all;
  };
  return {endpoint().takes + ", or a list of them", read,
          [](const std::vector<Endpoint>& all) { return all.empty() ? "off" : to_string(all[0]); }};
}

Value<std::optional<Endpoint>> endpoint_or_off() {
  const auto read = [](const Node& node) -> std::optional<Endpoint> {
    if (node.scalar() == "off") return {};
    return endpoint().read(node);
  };
  return {endpoint().takes + ", or `off`", read,
          [](const std::optional<Endpoint>& value) { return value ? to_string(*value) : "off"; }};
}

Value<Network> network() {
  return {"an address, a CIDR block or `all`", [](const Node& node) {
            const auto network = Network::parse(node.scalar());
            expect(network.has_value(), node, "a network such as 10.0.0.0/8 or 2001:db8::/32");
            return *network;
          }};
}

Value<Origin> url() {
  return {"an http(s) URL",
          [](const Node& node) { return or_fail(node, parse_origin_url(node.scalar())); }};
}

Value<std::vector<Origin>> origins() {
  constexpr std::size_t kMost = 16;
  const auto read = [=](const Node& node) {
    std::vector<Origin> all = list(Value<Origin>{"", read_origin}).read(node);
    if (all.empty()) node.fail("has no value");
    if (all.size() > kMost) node.fail(fmt::format("a route takes at most {} origins", kMost));
    return all;
  };
  return {
      fmt::format("an http(s) URL, `s3://bucket/prefix`, a folder, or a list of up to {}", kMost),
      read};
}

Value<std::string> region() {
  return text("a region's name", [](std::string_view name) {
    return is_host(name) && name.find_first_of(".[") == std::string_view::npos;
  });
}

Value<std::string> profile_name() { return text("a name", is_word); }

Value<std::string> one_of(const std::vector<std::string_view>& names) {
  return {fmt::format("`{}`", fmt::join(names, "`, `")),
          [=](const Node& node) { return std::string(names[choose(node, names)]); }, as_written};
}

Value<std::string> policy_name() { return one_of(policy::policy_names()); }

Value<std::string> host() {
  const auto name = text(
      "a host name without a port, or `*.` and a domain",
      [](std::string_view host) { return is_host(host.substr(host.starts_with("*.") ? 2 : 0)); });
  return {name.takes, [=](const Node& node) { return lower_case(name.read(node)); }};
}

Value<std::string> extension() {
  return {"an extension such as `jpg`", [](const Node& node) {
            std::string name = lower_case(node.scalar().substr(node.text.starts_with('.') ? 1 : 0));
            expect(is_host(name) && name.find_first_of(".[") == name.npos, node,
                   "what follows a path's last dot, such as jpg");
            return name;
          }};
}

Value<PathPattern> path_pattern() {
  return {"an RE2 pattern",
          [](const Node& node) { return or_fail(node, PathPattern::compile(node.scalar())); }};
}

Value<std::string> rewrite_target() { return text("a path, with `$1` for a capture", is_word); }

Value<Duration> lifetime() { return duration(0s, std::chrono::days(3650)); }

Value<StatusLifetimes> status_lifetimes() {
  const auto read = [](const Node& node) {
    StatusLifetimes lifetimes;
    for (const Node& each : node.entries()) {
      lifetimes[read_status_or_class(each)] = lifetime().read(each);
    }
    return lifetimes;
  };
  return {"`301: 1h` or `4xx: 1m` pairs", read};
}

Value<std::string> url_path() { return text("a URL path that begins with /", is_url_path); }

Value<std::string> log_target() {
  return {"a path, `stdout` or `off`", [](const Node& node) {
            std::string word = lower_case(node.scalar());
            if (word == "off" || word == "stdout") return word;
            constexpr auto kMistaken =
                std::to_array<std::string_view>({"on", "true", "false", "yes", "no", "stderr"});
            expect(std::ranges::count(kMistaken, word) == 0, node, "a path, stdout or off");
            return read_path(node).string();
          }};
}

Value<std::string> secret() {
  return {"a [secret](routes.md#secrets)",
          [](const Node& node) { return checked_secret(node, read_confidential(node)); }};
}

Value<std::vector<std::string>> secrets() {
  const auto all = list(secret());
  return {all.takes, [all](const Node& node) {
            return node.kind == Node::Kind::map ? std::vector{secret().read(node)} : all.read(node);
          }};
}

Value<std::string> secret_file() {
  return {"a path", [](const Node& node) {
            return checked_secret(node, or_fail(node, read_secret(read_path(node))));
          }};
}

Value<std::string> parameter_name() {
  return text("a name, which may end in `*`", [](std::string_view name) {
    if (!is_word(name)) return false;
    if (name.ends_with('*')) name.remove_suffix(1);
    return name.find_first_of("*&=") == std::string_view::npos;
  });
}

Value<std::string> cors_origin() {
  return text("`*` or a lower-case scheme://host with no path", [](std::string_view origin) {
    const auto parsed = parse_origin_url(origin);
    return origin == "*" || (parsed && parsed->base_path.empty() && parsed->name == origin);
  });
}

Value<std::string> method() {
  return text("a method in capitals", [](std::string_view name) {
    return is_token(name) &&
           std::ranges::none_of(name, [](char c) { return std::islower(c) != 0; });
  });
}

Value<std::string> header_name() {
  return {"a header name", [](const Node& node) {
            check_header_name(node, node.scalar());
            return node.text;
          }};
}

Value<HeaderFields> headers() {
  const auto read = [](const Node& node) {
    const auto is_control = [](unsigned char c) { return std::iscntrl(c) != 0 && c != '\t'; };
    HeaderFields fields;
    for (const Node& field : node.entries()) {
      check_header_name(field, field.name);
      const std::string value(trim(read_confidential(field)));
      if (std::ranges::any_of(value, is_control)) {
        field.fail("a header value cannot hold a line break or control character");
      }
      for (const auto& earlier : fields) {
        if (lower_case(earlier.first) == lower_case(field.name)) field.fail("repeated header");
      }
      fields.emplace_back(field.name, value);
    }
    return fields;
  };
  return {"`name: value` pairs", read};
}

Value<std::string> rendition_pattern() {
  return text("a path with `{size}` and any of `{dir}`, `{name}`, `{ext}`", is_rendition_pattern);
}

Value<decltype(resize::Options::sizes)> named_sizes() {
  const auto read = [](const Node& node) {
    decltype(resize::Options::sizes) sizes;
    for (const Node& size : node.entries()) {
      if (!is_token(size.name)) size.fail("a size's name must be one word");
      resize::Parameters parameters;
      for (const Node& each : size.entries()) parameters.emplace_back(each.name, each.scalar());
      sizes.emplace(size.name, or_fail(size, resize::make_named_size(std::move(parameters))));
    }
    return sizes;
  };
  return {"`name: {w: 75, h: 75, fit: cover}` pairs", read};
}

Value<decltype(resize::Watermark::image)> picture_file() {
  return {"a PNG, JPEG or WebP file",
          [](const Node& node) { return or_fail(node, resize::load_picture(read_path(node))); }};
}

}  // namespace tessera::config
