#include "server/http/headers.hpp"

#include <algorithm>

#include "config/text.hpp"

namespace tessera::server {
namespace {

char to_lower(char c) { return c >= 'A' && c <= 'Z' ? static_cast<char>(c + ('a' - 'A')) : c; }

/// Takes the first line off `rest`, with its CRLF.
std::string_view next_line(std::string_view& rest) {
  const std::string_view line = rest.substr(0, std::min(rest.find('\n'), rest.size() - 1) + 1);
  rest.remove_prefix(line.size());
  return line;
}

bool is_named(std::string_view line, std::string_view name) {
  return line.size() >= name.size() + 4 && line[name.size()] == ':' &&
         equals_ignoring_case(line.substr(0, name.size()), name);
}

std::string_view value_of(std::string_view line, std::size_t name_size) {
  return line.substr(name_size + 2, line.size() - name_size - 4);
}

}  // namespace

bool equals_ignoring_case(std::string_view a, std::string_view b) {
  return std::equal(a.begin(), a.end(), b.begin(), b.end(),
                    [](char x, char y) { return x == y || to_lower(x) == to_lower(y); });
}

bool is_one_of(std::string_view name, std::initializer_list<std::string_view> names) {
  return std::any_of(names.begin(), names.end(),
                     [name](std::string_view each) { return equals_ignoring_case(name, each); });
}

bool matches_any(const std::vector<std::string>& patterns, std::string_view name) {
  return std::ranges::any_of(patterns, [name](std::string_view pattern) {
    return pattern.ends_with('*') ? name.starts_with(pattern.substr(0, pattern.size() - 1))
                                  : name == pattern;
  });
}

std::optional<std::string_view> HeaderView::find(std::string_view name) const {
  for (std::string_view rest = text_; !rest.empty();) {
    const std::string_view line = next_line(rest);
    if (is_named(line, name)) return value_of(line, name.size());
  }
  return std::nullopt;
}

std::string HeaderView::joined(std::string_view name) const {
  std::string all;
  for (std::string_view rest = text_; !rest.empty();) {
    const std::string_view line = next_line(rest);
    if (is_named(line, name))
      all.append(all.empty() ? "" : ", ").append(value_of(line, name.size()));
  }
  return all;
}

std::vector<Field> HeaderView::fields() const {
  std::vector<Field> all;
  for (std::string_view rest = text_; !rest.empty();) {
    const std::string_view line = next_line(rest);
    const std::string_view name = line.substr(0, line.find(':'));
    if (is_named(line, name)) all.push_back({name, value_of(line, name.size())});
  }
  return all;
}

void Headers::add(std::string_view name, std::string_view value) {
  names_.add(name);
  text_.append(name).append(": ").append(value);
  std::replace_if(
      text_.end() - std::ssize(value), text_.end(),
      [](unsigned char c) { return c <= '\r' && (c == '\r' || c == '\n' || c == '\0'); }, ' ');
  text_ += "\r\n";
}

void Headers::set(std::string_view name, std::string_view value) {
  const std::string own(value);  // It may be a view of the field being replaced.
  remove(name);
  add(name, own);
}

void Headers::remove(std::string_view name) {
  if (!view().has(name)) return;
  std::string kept;
  for (std::string_view rest = text_; !rest.empty();) {
    const std::string_view line = next_line(rest);
    if (!is_named(line, name)) kept += line;
  }
  text_ = std::move(kept);
}

std::vector<std::string_view> split_list(std::string_view list) {
  std::vector<std::string_view> members;
  bool quoted = false;
  for (std::size_t start = 0, at = 0; at <= list.size(); ++at) {
    if (at == list.size() || (list[at] == ',' && !quoted)) {
      const auto member = config::trim(list.substr(start, at - start));
      if (!member.empty()) members.push_back(member);
      start = at + 1;
    } else if (list[at] == '"') {
      quoted = !quoted;
    } else if (quoted && list[at] == '\\' && at + 1 < list.size()) {
      ++at;
    }
  }
  return members;
}

Headers end_to_end(HeaderView fields) {
  Headers kept;
  for (const auto& [name, value] : fields.fields()) {
    if (!is_one_of(name, {"Connection", "Keep-Alive", "TE", "Trailer", "Transfer-Encoding",
                          "Upgrade", "Proxy-Connection", "Proxy-Authenticate",
                          "Proxy-Authorization", "Proxy-Authentication-Info", "Content-Length"})) {
      kept.add(name, value);
    }
  }
  const std::string named = fields.joined("Connection");
  for (const std::string_view name : split_list(named)) kept.remove(name);
  return kept;
}

std::optional<std::uint64_t> parse_digits(std::string_view text, std::uint64_t cap) {
  if (text.empty()) return std::nullopt;
  std::uint64_t value = 0;
  for (const char c : text) {
    if (c < '0' || c > '9') return std::nullopt;
    value = value > cap / 10 ? cap : std::min(cap, value * 10 + (c - '0'));
  }
  return value;
}

}  // namespace tessera::server
