#include "policy/logs/trace.hpp"

#include <xxhash.h>

#include <algorithm>
#include <map>

namespace tessera::policy {
namespace {

/// A redirect is logged before the object's size is known, so that is taken from other lines,
/// or failing those from its range.
void infer_sizes(std::vector<Event>& events) {
  std::map<ChunkId, std::uint64_t> sizes;
  for (const Event& event : events) {
    if (event.size == 0) sizes[{event.object, event.variant}] = 0;
  }
  for (const Event& event : events) {
    const auto found = sizes.find({event.object, event.variant});
    if (found == sizes.end()) continue;
    // An open range ends at the largest number, and so adds nothing.
    found->second = std::max(found->second, event.size != 0 ? event.size : event.last + 1);
  }
  for (Event& event : events) {
    if (event.size == 0) event.size = sizes[{event.object, event.variant}];
    event.last = std::min(event.last, event.size - 1);
  }
  std::erase_if(events,
                [](const Event& event) { return event.size == 0 || event.first > event.last; });
}

}  // namespace

std::uint64_t hash_name(std::string_view name) {
  return std::max<std::uint64_t>(XXH3_64bits(name.data(), name.size()), 1);
}

tl::expected<Trace, std::string> read_trace(std::span<const std::string> paths,
                                            const ReadOptions& options) {
  std::vector<Event> events;
  bool too_long = false;
  auto scanned = scan(paths, options, [&](const LogEntry& entry) {
    if (!entry.moves_bytes || entry.bypassed) return;
    too_long = too_long || entry.count > kMostRequests - events.size();
    if (too_long) return;
    events.insert(events.end(), entry.count,
                  {.time = entry.time,
                   .object = hash_name(entry.object),
                   .variant = entry.image.empty() ? entry.width : hash_name(entry.image),
                   .client = entry.client.empty() ? 0 : hash_name(entry.client),
                   .size = entry.size,
                   .first = entry.first,
                   .last = entry.last.value_or(std::numeric_limits<std::uint64_t>::max())});
  });
  if (!scanned) return tl::unexpected(scanned.error());
  if (too_long) return tl::unexpected<std::string>(kTooManyRequests);
  infer_sizes(events);
  if (events.empty()) return tl::make_unexpected("there are no requests to replay");
  if (!std::ranges::is_sorted(events, {}, &Event::time)) {
    std::ranges::stable_sort(events, {}, &Event::time);
  }
  return Trace{std::move(events), std::move(*scanned)};
}

}  // namespace tessera::policy
