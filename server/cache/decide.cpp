#include "server/cache/decide.hpp"

#include "server/telemetry/decisions.hpp"
#include "server/routing/redirects.hpp"
#include "server/telemetry/metrics.hpp"

namespace tessera::server {
namespace {

/// Bounds the time that one decision holds the policy.
constexpr storage::PartId kMostChunksJudged = 1024;

std::vector<policy::Chunk> chunks_of(const Demand& demand) {
  const storage::PartId first = demand.range.first / demand.chunk_size;
  const storage::PartId last =
      std::min(demand.range.last / demand.chunk_size,
               first + (demand.open ? kOpenRangeWindow : kMostChunksJudged) - 1);
  const storage::Record shape{.chunk_size = demand.chunk_size, .length = demand.length};
  std::vector<policy::Chunk> chunks;
  for (auto index = first; index <= last; ++index) {
    chunks.push_back({index, shape.chunk_bytes(index)});
  }
  return chunks;
}

}  // namespace

Demand demand_of(const Want& want, std::uint64_t chunk_size, std::optional<std::uint64_t> length) {
  Demand demand{{0, std::max<std::uint64_t>(length.value_or(1), 1) - 1}, false, chunk_size, length};
  if (want.ranges.empty()) return demand;
  const RangeSpec& spec = want.ranges.front();
  demand.open = spec.first && !spec.last;
  if (length) {
    const auto ranges = resolve({spec}, *length);
    demand.range = ranges.empty() ? ByteRange{} : ranges.front();
  } else if (spec.first) {
    demand.range = {*spec.first, spec.last.value_or(*spec.first)};
  }
  return demand;
}

bool may_redirect(const Transaction& transaction, const Want& want,
                  std::optional<std::uint64_t> length) {
  const config::Redirect& redirect = transaction.settings().policy.redirect;
  return (!redirect.to.empty() || !redirect.map.empty()) && !transaction.resource.redirected &&
         !want.for_transform && length.value_or(0) >= redirect.min_size &&
         !is_playlist(transaction.resource.target());
}

Verdict decide(Transaction& transaction, std::string_view key, const Demand& demand,
               bool redirectable) {
  const Services& services = transaction.shared.services;
  const auto chunks = chunks_of(demand);
  flush_hits(services.store);
  policy::Decision decision = services.store.decide(key, chunks, transaction.client());
  // What is warmed is the variant. Its original takes its chances.
  if (transaction.warming && transaction.resource.image_parameters.empty())
    decision = {true, "warmed, by an operator or the plan"};
  const std::uint64_t disk = services.store.disk_capacity();
  if (disk > 0 && demand.range.size() > disk) decision = {false, "larger than the cache"};
  services.decisions.note(key, decision);

  if (!decision.serve && redirectable && !transaction.warming) {
    if (auto location = transaction.generation->redirects.location(
            transaction.report.client, transaction.resource.key, transaction.request.target)) {
      services.store.record_declined(key, chunks, transaction.client());
      const std::uint64_t bytes = std::min(demand.range.size(), chunks.size() * demand.chunk_size);
      metrics::count(metrics::Counter::requested_bytes, bytes);
      metrics::count(metrics::Counter::declined_bytes, bytes);
      transaction.report.range = {demand.range.first, demand.range.first + bytes - 1};
      transaction.report.size = demand.length;
      return Redirected{std::move(*location)};
    }
  }
  // With a disk to fall back on, one long read may take only half of the memory.
  const std::uint64_t memory = services.store.memory_capacity() / (disk > 0 ? 2 : 1);
  return storage::Keep{.memory = demand.range.size() <= memory, .disk = decision.serve};
}

bool out_of_buffers(const Transaction& transaction) {
  const bool out = transaction.store().buffered_bytes() >= transaction.limits().buffered;
  if (out) metrics::refused(metrics::Limit::buffered);
  return out;
}

}  // namespace tessera::server
