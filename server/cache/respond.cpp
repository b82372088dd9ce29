#include "server/cache/respond.hpp"

#include <fmt/format.h>

#include "server/http/caching.hpp"
#include "server/http/coding.hpp"
#include "server/http/target.hpp"
#include "server/http/vary.hpp"
#include "server/routing/grant.hpp"
#include "server/routing/header_rules.hpp"
#include "server/routing/location.hpp"
#include "server/telemetry/metrics.hpp"
#include "storage/logging.hpp"

namespace tessera::server {
namespace {

/// The end of a range whose length is unknown.
constexpr std::uint64_t kEndless = std::uint64_t{1} << 62;

/// In the order of `Forwarding::Cause`.
constexpr auto kForwardingCauses = std::to_array<std::string_view>(
    {"bypass", "method", "uri-miss", "vary-miss", "stale", "partial"});

/// Some outcomes are their own reason, whatever the steps have noted on the way.
Reason final_reason(const Report& report) {
  switch (report.outcome) {
    case Outcome::hit:
      return Reason::none;
    case Outcome::resized:
      return Reason::resized;
    case Outcome::stale:
      return Reason::stale;
    case Outcome::redirect:
      return Reason::redirect;
    case Outcome::error:
      return Reason::error;
    default:
      return report.reason;
  }
}

/// The parameters of Cache-Status that come before the reason.
std::string describe_handling(const Transaction& transaction) {
  const Forwarding& forwarding = transaction.forwarding;
  switch (transaction.report.outcome) {
    case Outcome::resized:
    case Outcome::stale:
      return "; hit";
    case Outcome::revalidated:
      return "; fwd=stale; fwd-status=304";
    case Outcome::redirect:
    case Outcome::error:
      return "";
    default:
      return fmt::format(
          "; fwd={}{}{}", kForwardingCauses.at(static_cast<std::size_t>(forwarding.cause)),
          forwarding.stored ? "; stored" : "", forwarding.collapsed ? "; collapsed" : "");
  }
}

std::string cache_status(const Transaction& transaction) {
  if (transaction.report.outcome == Outcome::hit) return "tessera; hit";
  return fmt::format("tessera{}; detail={}", describe_handling(transaction),
                     name_of(transaction.report.reason));
}

void make_multipart(Selection& selection, std::uint64_t length, Response& response) {
  const std::string boundary =
      fmt::format("{:016x}{:016x}", storage::random_id(), storage::random_id());
  const std::string type(response.headers.view().get("Content-Type").value_or(""));
  response.headers.set("Content-Type", "multipart/byteranges; boundary=" + boundary);
  response.length = 0;
  for (const ByteRange& range : selection.ranges) {
    Headers part;
    if (!type.empty()) part.add("Content-Type", type);
    part.add("Content-Range", content_range(range, length));
    selection.framing.push_back(fmt::format("\r\n--{}\r\n{}\r\n", boundary, part.text()));
    *response.length += range.size();
  }
  selection.framing.push_back(fmt::format("\r\n--{}--\r\n", boundary));
  for (const std::string& text : selection.framing) *response.length += text.size();
}

Selection select_nothing(unsigned status, Response& response) {
  response.status = status;
  response.length = 0;
  const Headers stored = std::exchange(response.headers, {});
  // Without these a page's script could not see the status.
  for (const auto& [name, value] : stored.view().fields()) {
    if (is_cors_response_field(name)) response.headers.add(name, value);
  }
  return {};
}

void rewrite_location(const Transaction& transaction, Headers& response) {
  const auto location = response.view().get("Location");
  const bool is_origins = location && transaction.report.outcome != Outcome::redirect;
  if (!is_origins || !transaction.route().rewrite_location) return;
  const auto own =
      public_location(transaction.settings(), transaction.resource, transaction.request, *location);
  std::string given = own.value_or(std::string(*location));
  const auto grant = Grant::in(path_of(transaction.request.target));
  if (grant && given.starts_with(grant->folder) && !Grant::in(path_of(given)))
    given.insert(grant->folder.size(), grant->segment);
  response.set("Location", given);
}

}  // namespace

void stamp(Transaction& transaction, Response& response) {
  transaction.report.reason = final_reason(transaction.report);
  response.headers.add("Cache-Status", cache_status(transaction));
  const Outcome outcome = transaction.report.outcome;
  response.headers.add("X-Cache", name_of(outcome == Outcome::error ? Outcome::miss : outcome));
  if (!transaction.resource.route) return;
  if (response.status != 200 && response.status != 206)
    rewrite_location(transaction, response.headers);
  decorate(transaction.route(), transaction.request, response);
  // After the route's rules, so that none can hide it.
  if (transaction.varies_by_coding) vary_by_coding(response.headers);
}

void stamp_own_answer(Transaction& transaction, Reason reason, Response& response) {
  transaction.report.outcome = Outcome::bypass;
  transaction.report.reason = reason;
  response.headers.add("Cache-Status", fmt::format("tessera; detail={}", name_of(reason)));
  response.headers.add("X-Cache", name_of(Outcome::bypass));
  if (reason != Reason::preflight) response.headers.add("Cache-Control", "no-store");
}

void add_age(const storage::Record& record, Response& response) {
  const auto age =
      std::chrono::floor<std::chrono::seconds>(storage::now() - record.freshness.born_at);
  response.headers.add("Age", fmt::format_int(std::max<std::int64_t>(age.count(), 0)).c_str());
}

std::vector<RangeSpec> requested_ranges(const Transaction& transaction) {
  const auto header = transaction.request.headers.view().get("Range");
  if (!header || transaction.is_head()) return {};
  auto ranges = parse_range(*header);
  if (ranges.size() <= transaction.limits().ranges) return ranges;
  metrics::refused(metrics::Limit::ranges);
  return {};
}

Selection select(Transaction& transaction, const std::vector<RangeSpec>& ranges,
                 Response& response) {
  const HeaderView request = transaction.request.headers.view();
  const std::optional<std::uint64_t> length = response.length;
  transaction.report.size = length;
  if (response.status / 100 == 2) {
    const auto status = failed_condition(request, response.headers.view());
    if (status == 412U) return select_nothing(412, response);
    if (status) {
      response = {*status, not_modified_headers(response.headers.view()), std::nullopt};
      return {};
    }
  }
  const bool sliceable = response.status == 200 && length;
  if (sliceable) response.headers.add("Accept-Ranges", "bytes");
  if (!sliceable || ranges.empty() || !if_range_holds(request, response.headers.view())) {
    if (transaction.is_head() || length == 0U) return {};
    return {{{0, length.value_or(kEndless) - 1}}};
  }

  Selection selection{resolve(ranges, *length)};
  if (selection.ranges.empty()) {
    select_nothing(416, response);
    response.headers.add("Content-Range", fmt::format("bytes */{}", *length));
    return {};
  }
  response.status = 206;
  response.headers.remove("Content-Range");
  transaction.report.range = selection.ranges.front();
  if (selection.ranges.size() > 1) {
    make_multipart(selection, *length, response);
  } else {
    response.length = selection.ranges.front().size();
    response.headers.add("Content-Range", content_range(selection.ranges.front(), *length));
  }
  return selection;
}

void break_off(const Transaction& transaction, Exchange& exchange, const Failure& failure) {
  spdlog::warn("broke off {}: {}", transaction.resource.key, failure.message);
  exchange.abort();
}

}  // namespace tessera::server
