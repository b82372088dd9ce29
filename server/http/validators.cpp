// The part of caching.hpp that compares versions.
#include <fmt/format.h>

#include <algorithm>

#include "server/http/caching.hpp"
#include "server/http/date.hpp"
#include "server/http/hops.hpp"

namespace tessera::server {
namespace {

bool is_weak(std::string_view tag) { return tag.starts_with("W/"); }
std::string_view opaque(std::string_view tag) { return tag.substr(is_weak(tag) ? 2 : 0); }

/// A date within a second of the response's own could be that of two versions.
bool has_strong_date(HeaderView response) {
  const auto modified = parse_date(response.get("Last-Modified").value_or(""));
  const auto date = parse_date(response.get("Date").value_or(""));
  return modified && date && *modified < *date;
}

std::string validator_by(std::string_view name, HeaderView response) {
  const std::string_view value = response.get(name).value_or("");
  if (value.empty()) return "";
  std::string coding = response.joined("Content-Encoding");
  if (equals_ignoring_case(coding, "identity")) coding.clear();
  return fmt::format("{}: {}\n{}", name, value, coding);
}

std::string_view validator_name(const storage::Record& record) {
  return std::string_view(record.validator).substr(0, record.validator.find(':'));
}

bool has_same_destination(const storage::Record& record, const Fetched& fetched) {
  return HeaderView(record.headers).get(kDestinationField).value_or("") ==
         destination_of(fetched.route, fetched.hops);
}

/// Whether If-Match or If-None-Match names `tag`.
bool lists_tag(std::string_view list, std::string_view tag, bool strong) {
  const auto members = split_list(list);
  return std::any_of(members.begin(), members.end(), [&](std::string_view member) {
    if (member == "*") return true;
    return strong ? member == tag && !is_weak(tag) : opaque(member) == opaque(tag);
  });
}

}  // namespace

std::string strong_validator(const config::Route& route, HeaderView response) {
  using enum config::Validator;
  if (route.validator == last_modified) return validator_by("Last-Modified", response);
  const auto tag = response.get("ETag");
  if (tag && !is_weak(*tag)) return validator_by("ETag", response);
  // A weak tag says that the bytes may differ, whatever the date.
  const bool by_date = route.validator == automatic && !tag && has_strong_date(response);
  return by_date ? validator_by("Last-Modified", response) : "";
}

bool same_bytes(const storage::Record& record, const Fetched& fetched) {
  const std::string_view name = validator_name(record);
  // An origin may send a later range to a mirror, where a date alone proves little.
  const bool may_be_mirror =
      !HeaderView(record.headers).has(kDestinationField) &&
      (name == "ETag" || fetched.route.validator == config::Validator::last_modified);
  return !record.validator.empty() && (may_be_mirror || has_same_destination(record, fetched)) &&
         validator_by(name, fetched.response.headers.view()) == record.validator;
}

bool can_revalidate(HeaderView response) {
  return response.has("ETag") || has_strong_date(response);
}

bool confirms(const storage::Record& record, const Fetched& fetched) {
  if (!has_same_destination(record, fetched)) return false;
  const Response& response = fetched.response;
  const HeaderView stored(record.headers);
  const HeaderView headers = response.headers.view();
  const bool is_304 = response.status == 304;
  if (!is_304 && (record.status != 200 || (response.length && response.length != record.length))) {
    return false;
  }
  const auto tag = headers.get("ETag");
  if (tag && stored.has("ETag") && validator_name(record) != "Last-Modified") {
    return opaque(*tag) == opaque(*stored.get("ETag"));
  }
  const auto modified = headers.get("Last-Modified");
  if (modified && stored.has("Last-Modified")) return modified == stored.get("Last-Modified");
  return is_304 && (stored.has("ETag") || stored.has("Last-Modified"));
}

void add_conditions(const storage::Record& record, Headers& request) {
  const HeaderView stored(record.headers);
  if (record.validator.empty() && !can_revalidate(stored)) return;
  const auto tag = stored.get("ETag");
  if (tag && validator_name(record) != "Last-Modified") request.add("If-None-Match", *tag);
  if (const auto date = stored.get("Last-Modified")) request.add("If-Modified-Since", *date);
}

std::optional<unsigned> failed_condition(HeaderView request, HeaderView response) {
  const auto tag = [&] { return response.get("ETag").value_or(""); };
  const auto modified_since = [&](std::string_view name) -> std::optional<bool> {
    const auto value = request.get(name);
    if (!value) return std::nullopt;
    const auto since = parse_date(*value);
    const auto modified =
        parse_date(response.get("Last-Modified").value_or(response.get("Date").value_or("")));
    return since && modified ? std::optional(*modified > *since) : std::nullopt;
  };
  if (request.has("If-Match") ? !lists_tag(request.joined("If-Match"), tag(), true)
                              : modified_since("If-Unmodified-Since").value_or(false)) {
    return 412;
  }
  if (request.has("If-None-Match") ? lists_tag(request.joined("If-None-Match"), tag(), false)
                                   : !modified_since("If-Modified-Since").value_or(true)) {
    return 304;
  }
  return std::nullopt;
}

bool if_range_holds(HeaderView request, HeaderView response) {
  const auto condition = request.get("If-Range");
  if (!condition) return true;
  if (condition == response.get("ETag")) return !is_weak(*condition);
  return condition == response.get("Last-Modified") && has_strong_date(response);
}

Headers not_modified_headers(HeaderView response) {
  Headers kept(response);
  for (const auto* name :
       {"Content-Type", "Content-Encoding", "Content-Language", "Content-Range"}) {
    kept.remove(name);
  }
  return kept;
}

}  // namespace tessera::server
