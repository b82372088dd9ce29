#include "server/http/vary.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "policy/base/text.hpp"

namespace tessera::server {
namespace {

void insert(std::vector<std::string>& fields, std::string_view name) {
  const auto place = std::ranges::lower_bound(fields, name);
  if (place == fields.end() || *place != name) fields.emplace(place, name);
}

}  // namespace

std::vector<std::string> vary_of(HeaderView response) {
  const std::string text = policy::lower_case(response.joined("Vary"));
  std::vector<std::string> fields;
  for (const std::string_view name : split_list(text)) {
    if (name != "accept-encoding") insert(fields, name);
  }
  return fields;
}

std::vector<std::string> selecting_fields(const Fetched& fetched, HeaderView headers) {
  std::vector<std::string> fields = vary_of(headers);
  const unsigned status = fetched.response.status;
  const bool is_redirected =
      !fetched.route.follow_redirects && (!fetched.hops.empty() || is_redirect(status));
  if (is_redirected) insert(fields, kFollowField);
  // A redirect to https must not answer https.
  const bool is_object = status / 100 == 2 || status == 304 || status == 404 || status == 410;
  if (is_redirected || !is_object) insert(fields, "x-forwarded-proto");
  if (fetched.route.relays_cors && fetched.request_headers.has("Origin") &&
      headers.get("Access-Control-Allow-Origin") != "*") {
    insert(fields, "origin");
  }
  return fields;
}

bool is_cors_field(std::string_view name) {
  return is_one_of(name,
                   {"Origin", "Access-Control-Request-Method", "Access-Control-Request-Headers"});
}

bool is_cors_response_field(std::string_view name) {
  constexpr std::string_view kPrefix = "Access-Control-";
  return is_one_of(name.substr(0, kPrefix.size()), {kPrefix, "Vary"});
}

bool fits_directory(std::vector<std::string> listed, std::vector<std::string> fields) {
  if (!std::ranges::includes(listed, fields)) return false;
  std::erase_if(listed, is_cors_field);
  std::erase_if(fields, is_cors_field);
  return listed == fields || (std::ranges::count(listed, kFollowField) > 0 && !fields.empty());
}

std::string alternative_key(const storage::Record& directory, HeaderView request,
                            bool follows_redirects) {
  std::string key = fmt::format("{}\n{:x} ", directory.key, directory.version);
  for (const std::string& name : directory.vary) {
    std::string value = request.joined(name);
    if (name == "accept-language") value = policy::lower_case(value);
    const bool is_set = name == kFollowField ? follows_redirects : request.has(name);
    key += is_set ? name + '=' : name;
    for (const std::string_view member : split_list(value)) key.append(member).append(",");
    key += '\r';
  }
  return key;
}

std::vector<std::string> fields_in_key(std::string_view key) {
  policy::take_until(key, "\n");
  policy::take_until(key, " ");
  std::vector<std::string> fields;
  while (!key.empty()) {
    std::string_view field = policy::take_until(key, "\r");
    insert(fields, policy::take_until(field, "="));
  }
  return fields;
}

bool answers_cors(const config::Route& route, const storage::Record& record, HeaderView request) {
  const auto site = route.relays_cors ? request.get("Origin") : std::nullopt;
  if (!site) return true;
  const auto allowed = HeaderView(record.headers).get("Access-Control-Allow-Origin");
  return allowed == "*" || allowed == site ||
         std::ranges::count(fields_in_key(record.key), "origin") > 0;
}

}  // namespace tessera::server
